"""The keys of an `adar1000` device, and the register values that they stand for."""

from typing import Annotated, Literal

import msgspec

from beamctl.drivers._interface.driver import DeviceSpec
from beamctl.drivers._transports.spi import Line, SpiOptions
from beamctl.synthesis import BadInputError

from . import _registers as reg
from ._tables import Mode

_Byte = Annotated[int, msgspec.Meta(ge=0, le=255)]
_Volts = Annotated[float, msgspec.Meta(ge=-4.8, le=0)]


class Bias(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The gate voltages of external amplifiers: one for all, or one for each bias output.

    Attributes
    ----------
    on_v
        The voltage at which the amplifier works.
    off_v
        The voltage that pinches it off.
    """

    on_v: _Volts | tuple[_Volts, ...]
    off_v: _Volts | tuple[_Volts, ...]


class Options(SpiOptions, frozen=True, kw_only=True):
    """An `adar1000` device's own keys. No bias has a default: a wrong one burns an amplifier.

    Attributes
    ----------
    mode
        The side that is switched on. To use both, see docs/how-to/modes.md.
    bias_currents
        Two register values. To receive: the LNA, then the VGA and modulator. To transmit: the VGA
        and modulator, then the driver amplifier.
    pa_bias, lna_bias
        The gate voltages of external amplifiers, or `"none"` if there is none on those outputs. A
        list has a value for each channel in `pa_bias`, and for each chip in `lna_bias`.
    chips
        The chips' addresses, in the order of `channels`; by default 0, 1, … Each takes four
        channels, and any left over on the last chip are switched off.
    load_line
        The SPIDriver output that is wired to RX_LOAD or TX_LOAD. Without it, one broadcast frame
        loads all the chips.
    tr_switch
        Drive an external T/R switch.
    larger_state
        What a larger state of the I/Q table does to the signal.
    tr_switch_pin
        The switch's pin: `"positive"` is TR_SW_POS (3.3 V), and `"negative"` is TR_SW_NEG (−5 V).
    tr_switch_inverted
        By default that pin is at 0 V while receiving. `true` puts it at 0 V while transmitting.
    iio_devices
        With `bridge = "iio"`, the label or name of each chip's IIO device, in the order of
        `channels`. By default `BEAM0`, `BEAM1`, … or else `adar1000_0`, …
    """

    # This driver alone can also reach its chips through their Linux driver.
    bridge: Literal["spidriver", "serprog", "spidev", "iio"]  # type: ignore[assignment]
    mode: Mode
    bias_currents: tuple[_Byte, _Byte]
    pa_bias: Bias | Literal["none"]
    lna_bias: Bias | Literal["none"]
    chips: tuple[Annotated[int, msgspec.Meta(ge=0, lt=reg.CHIPS)], ...] | None = None
    load_line: Line | None = None
    tr_switch: bool = False
    # Assumption: I + jQ multiplies the signal, so that a larger state advances it.
    larger_state: Literal["advances", "delays"] = "advances"
    tr_switch_pin: Literal["positive", "negative"] = "positive"
    tr_switch_inverted: bool = False
    iio_devices: tuple[str, ...] | None = None

    @property
    def has_external_bias(self) -> bool:
        """Whether an amplifier's gate is on any bias output."""
        return self.pa_bias != "none" or self.lna_bias != "none"

    @property
    def may_use_beam_ram(self) -> bool:
        """Whether the chips can be turned to their beam RAM and back with no risk to a gate.

        The register that does so also keeps the gates off the empty bias RAM. A serial bridge is
        made to finish a cut frame with zeros, which in that register would put them at 0 V.
        """
        return not self.has_external_bias or self.bridge in ("spidev", "iio")

    @property
    def tr_switch_pin_bit(self) -> int:
        """The bit of `BIAS_CONTROL` that chooses the pin which drives the T/R switch."""
        return reg.TR_SWITCH_NEGATIVE if self.tr_switch_pin == "negative" else 0


def check_modes(spec: DeviceSpec) -> None:
    """Refuse modes that disagree on how the board is wired."""
    for other in spec.mode_options:
        for key in ("bridge", "chips", "iio_devices"):
            if getattr(other, key) != getattr(spec.options, key):
                raise BadInputError(f"{key} must be the same in every mode")
        for key in ("pa_bias", "lna_bias"):
            if (getattr(other, key) == "none") != (getattr(spec.options, key) == "none"):
                raise BadInputError(
                    f'{key} is "none" in only some modes, but an amplifier needs its off voltage '
                    "in all of them; give it in the [[device]] table"
                )


def chip_settings(spec: DeviceSpec) -> dict[int, dict[int, int]]:
    """Return, by chip address in port order, the registers of a chip that is running."""
    options: Options = spec.options
    side, ports, chips = reg.SIDES[options.mode], len(spec.channels), _chips(spec)
    (other_side,) = (each for each in reg.SIDES.values() if each != side)
    biases = _bias_registers(options, ports, len(chips))
    return {
        chip: {
            reg.MEMORY_CONTROL: reg.BYPASS_BEAM_RAM | reg.BYPASS_BIAS_RAM,
            **biases[index],
            other_side.enables: 0,
            side.enables: reg.ALL_STAGES_ON
            | sum(reg.FIRST_CHANNEL_ON >> n for n in range(ports - reg.CHANNELS * index)[:4]),
            side.bias_currents: options.bias_currents[0],
            side.bias_currents + 1: options.bias_currents[1],
            reg.SWITCH: side.switch_bits | _tr_switch_bits(options),
        }
        for index, chip in enumerate(chips)
    }


def _tr_switch_bits(options: Options) -> int:
    if not options.tr_switch:
        if options.tr_switch_pin_bit or options.tr_switch_inverted:
            raise BadInputError("tr_switch_pin and tr_switch_inverted need tr_switch = true")
        return 0
    if options.tr_switch_inverted:
        return reg.DRIVE_TR_SWITCH
    return reg.DRIVE_TR_SWITCH | reg.TR_SWITCH_ZERO_IN_RECEIVE


def _chips(spec: DeviceSpec) -> tuple[int, ...]:
    ports = len(spec.channels)
    needed = -(-ports // reg.CHANNELS)
    if needed > reg.CHIPS:
        raise BadInputError(
            f"it has {ports} channels, but one chip select reaches 4 chips of 4; "
            "give each chip select its own [[device]]"
        )
    chips = tuple(range(needed)) if spec.options.chips is None else spec.options.chips
    if len(chips) != needed or len(set(chips)) != needed:
        raise BadInputError(
            f"chips is {list(chips)}, but {ports} channels need {needed} different chip addresses"
        )
    return chips


def _bias_registers(options: Options, ports: int, chips: int) -> list[dict[int, int]]:
    registers: list[dict[int, int]] = [{} for _ in range(chips)]
    control = reg.BIAS_FOLLOWS_MODE | options.tr_switch_pin_bit
    if isinstance(options.pa_bias, Bias):
        pairs = _bias_codes("pa_bias", options.pa_bias, ports, "channel")
        spare = max(off for _, off in pairs)
        for port, (on, off) in enumerate(pairs + [(spare, spare)] * (-ports % reg.CHANNELS)):
            chip, n = divmod(port, reg.CHANNELS)
            registers[chip] |= {reg.PA_BIAS_OFF + n: off, reg.PA_BIAS_ON + n: on}
    if isinstance(options.lna_bias, Bias):
        control |= reg.LNA_BIAS_OUTPUT
        for chip, (on, off) in enumerate(_bias_codes("lna_bias", options.lna_bias, chips, "chip")):
            registers[chip] |= {reg.LNA_BIAS_OFF: off, reg.LNA_BIAS_ON: on}
    return [own | {reg.BIAS_CONTROL: control} if own else own for own in registers]


def _bias_codes(key: str, bias: Bias, count: int, output: str) -> list[tuple[int, int]]:
    codes = []
    for name, given in (("on_v", bias.on_v), ("off_v", bias.off_v)):
        volts = given if isinstance(given, tuple) else (given,) * count
        if len(volts) != count:
            raise BadInputError(
                f"{key}.{name} has {len(volts)} values; give one number, or a list of {count}: "
                f"one for each {output}"
            )
        codes.append([round(each / reg.BIAS_STEP_V) for each in volts])
    return list(zip(*codes, strict=True))
