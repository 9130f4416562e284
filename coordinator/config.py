"""The coordinator's config. A scenario shares its `limits` and `control` sections."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, TypeAlias

from msgspec import Meta

from feederloop_core.limits import MAX_WINDOW_SLOTS
from feederloop_core.mqtt import MqttConfig
from feederloop_core.openadr.settings import OpenAdrConfig
from feederloop_core.schedule import Daily, steps_of
from feederloop_core.schema import Config, FieldError, Name, NonNegative, Positive
from feederloop_core.web import Listener

PriceRule: TypeAlias = Literal["auto", "paper", "none"]

# As the limit of a line or the head: the flow is metered, and not limited.
UNLIMITED = 1e9

ACCURACY_IS_CONTROL = {"voltage_accuracy_pu": "belongs under control, as control.voltage_accuracy_pu"}
# The clients of a cluster's lost node are on another within 15 s. The rest is to spare.
_MOVE_S = 18.0


def outlasting_a_move_s(tick_s: float) -> float:
    """How long a price must count on a cluster, since the fallback holds no limit but the highest voltage.

    The last price may be a tick old when its node fails, and the next waits for a report.
    """
    return _MOVE_S + 2 * tick_s


class Limits(Config, frozen=True, kw_only=True):
    voltage_min_pu: Daily = 0.95
    voltage_max_pu: Daily = 1.05
    nodes: Literal["customers", "all"] | Annotated[list[str], Meta(min_length=1)] = "customers"
    head_import_kw: Daily | None = None
    head_export_kw: Daily | None = None
    line_current_a: dict[str, Daily] = {}
    transformer_loading_pct: dict[str, Daily] = {}

    refused_keys: ClassVar[dict[str, str]] = ACCURACY_IS_CONTROL

    def __post_init__(self) -> None:
        for key in ("voltage_min_pu", "voltage_max_pu"):
            _check_steps(key, getattr(self, key), 0.5, 1.5, "a voltage in p.u., such as 1.05")
        for key in ("head_import_kw", "head_export_kw"):
            if getattr(self, key) is not None:
                _check_steps(key, getattr(self, key), 0.0, 1e9, "a power of 0 kW or more")
        for daily in self.line_current_a.values():
            _check_steps("line_current_a", daily, 1e-3, 1e9, "a current above 0 A")
        for daily in self.transformer_loading_pct.values():
            _check_steps("transformer_loading_pct", daily, 2, 1000, "a percentage, such as 100")
        if max(steps_of(self.voltage_min_pu)) >= min(steps_of(self.voltage_max_pu)):
            raise FieldError("voltage_max_pu", "must be above voltage_min_pu")


def _check_steps(key: str, daily: Daily, least: float, most: float, expected: str) -> None:
    for value in steps_of(daily):
        if not least <= value <= most:
            raise FieldError(key, f"{value:g} is not {expected}")


class Control(Config, frozen=True, kw_only=True):
    slots: Annotated[int, Meta(ge=1, le=MAX_WINDOW_SLOTS)] = 4
    slot_s: Annotated[float, Meta(ge=15, le=7200)] = 900.0
    valid_for_s: Annotated[float, Meta(gt=0, le=300)] = 10.0
    max_price: Annotated[float, Meta(gt=0, le=1e9)] = 10.0
    regularisation: NonNegative = 0.0
    margin_pu: Annotated[float, Meta(ge=0, le=0.1)] | None = None
    voltage_accuracy_pu: Annotated[float, Meta(ge=0, le=0.05)] = 0.0
    violation_probability: Annotated[float, Meta(gt=0, le=0.5)] | None = None
    bound: Literal["cantelli", "paper"] = "cantelli"
    impedance_scale: Annotated[float, Meta(ge=0.1, le=10)] = 1.0


class GatewayEntry(Config, frozen=True, kw_only=True):
    """A customer's gateway at a `node`, one that only meters a `line`, or the coordinator of all that lies
    `behind` a line."""

    name: Name
    node: str | None = None
    line: str | None = None
    max_kw: Positive | None = None
    behind: str | None = None

    def __post_init__(self) -> None:
        if [self.node, self.line, self.behind].count(None) != 2:
            cause = "give either the gateway's node, or the line that it meters"
            raise FieldError("node", f"{cause}; a coordinator has the line that it is `behind`")


class Share(Config, frozen=True, kw_only=True):
    """The most that a feeder lets through its uplink while it has no price from its parent."""

    export_kw: Daily | None = None
    import_kw: Daily | None = None
    kva: Daily | None = None

    def __post_init__(self) -> None:
        given = [key for key in self.__struct_fields__ if getattr(self, key) is not None]
        if not given:
            raise FieldError("export_kw", "is missing; give at least one of export_kw, import_kw and kva")
        for key in given:
            _check_steps(key, getattr(self, key), 0.0, 1e9, "a power of 0 or more")


class Parent(Config, frozen=True, kw_only=True):
    feeder: Name
    line: str = "head"
    share: Share
    mqtt: MqttConfig | None = None


class DashboardConfig(Listener, frozen=True, kw_only=True):
    key: ClassVar[str] = "dashboard"
    shows: ClassVar[str] = "each customer's power"


class HistoryConfig(Config, frozen=True, kw_only=True):
    file: Path
    keep_days: Annotated[float, Meta(gt=0, le=3660)] = 30.0


class CoordinatorConfig(Config, frozen=True, kw_only=True):
    format: Literal[1] = 1
    feeder: Name
    model: str
    taps_for_load: Annotated[float, Meta(ge=0, le=2)] = 1.0
    mqtt: MqttConfig = MqttConfig()
    controller: PriceRule = "auto"
    tick_s: Annotated[float, Meta(ge=0.05, le=60)] = 1.0
    limits: Limits = Limits()
    control: Control = Control()
    state_file: Path | None = None
    dashboard: DashboardConfig | None = None
    history: HistoryConfig | None = None
    parent: Parent | None = None
    openadr: OpenAdrConfig | None = None
    gateways: Annotated[list[GatewayEntry], Meta(min_length=1)]

    refused_keys: ClassVar[dict[str, str]] = ACCURACY_IS_CONTROL

    def __post_init__(self) -> None:
        if self.control.valid_for_s < 2 * self.tick_s:
            raise FieldError("control.valid_for_s", "must be at least two ticks, or prices expire in use")
        if self.controller != "auto" and (self.parent or any(gateway.behind for gateway in self.gateways)):
            raise FieldError("controller", "must be auto under a parent, and over feeders")
        if self.parent and self.parent.feeder == self.feeder:
            raise FieldError("parent.feeder", "is this coordinator's own; give the parent's")
        if self.parent and self.openadr:
            raise FieldError("openadr", "limits the head, which is for the parent to do; move it there")
        names: set[str] = set()
        for index, gateway in enumerate(self.gateways):
            if gateway.name in names:
                raise FieldError(f"gateways[{index}].name", "is also the name of an earlier gateway")
            names.add(gateway.name)
