"""Writes a recipe to a device: only the points that it needs, and the enable never before the value."""

from device_drivers.commands.limits import LimitRange
from device_drivers.commands.pacing import Due
from device_drivers.commands.steps import every_step
from device_drivers.errors import DeviceError, NoAnswer, Refused, Unreachable
from device_drivers.modbus.unit import Unit
from device_drivers.profiles import Quirks
from device_drivers.sunspec.discovery import Block, Model
from device_drivers.sunspec.models import Values, points_of
from device_drivers.sunspec.recipes import Raw, Recipe


class ControlModel:
    """One model with controls, and its registers as last read."""

    values: Values

    def __init__(self, unit: Unit, model: Model, quirks: Quirks) -> None:
        self.model = model
        self.needed: list[str] = []
        self._unit = unit
        self._single_writes = bool(quirks.single_writes)
        self._has_taken_run = False
        self._exponents: dict[str, int | None] = {}
        unit.write_function = quirks.write_function or unit.write_function
        self._block = Block(unit, model, (name for name in points_of(model.id) if "." not in name))

    async def read(self) -> None:
        """Also proves that the model has not moved, and takes up its scale factors."""
        values = await self._block.read()
        exponents = {name: values.exponent(name) for name in self.needed}
        for name, exponent in exponents.items():
            if exponent is None:
                raise DeviceError(f"{name} has no scale factor just now; is the device asleep?")
        self.values, self._exponents = values, exponents

    def exponent(self, name: str) -> int | None:
        return self._exponents[name] if name in self._exponents else self.values.exponent(name)

    def implemented(self, raw: Raw) -> Raw:
        return {name: value for name, value in raw.items() if self.values.raw(name) is not None}

    def differing(self, raw: Raw) -> Raw:
        return {name: value for name, value in raw.items() if self.values.raw(name) not in (None, value)}

    async def write(self, raw: Raw) -> None:
        """In the order given, with neighbouring points in one request where the device takes that."""
        raw = self.implemented(raw)
        for run in self._runs(raw):
            if len(run) > 1 and not self._single_writes:
                try:
                    await self._write_run(run, raw)
                    self._has_taken_run = True
                    continue
                except Refused as refusal:
                    if refusal.is_busy:
                        raise
                except NoAnswer as silence:
                    # Some devices ignore a request that they do not take.
                    if self._has_taken_run or isinstance(silence, Unreachable):
                        raise
            for name in filter(run.__contains__, raw):
                await self._write_run([name], raw)
            self._single_writes = self._single_writes or len(run) > 1

    def _runs(self, raw: Raw) -> list[list[str]]:
        """Points that follow each other both in `raw` and, either way round, in the registers."""
        points, runs = self.values.points, list[list[str]]()
        for name in raw:
            if runs and points[name].offset == points[runs[-1][-1]].offset + points[runs[-1][-1]].size:
                runs[-1].append(name)
            elif runs and points[name].offset + points[name].size == points[runs[-1][0]].offset:
                runs[-1].insert(0, name)
            else:
                runs.append([name])
        return runs

    async def _write_run(self, run: list[str], raw: Raw) -> None:
        points = self.values.points
        data = b"".join(points[name].encode(raw[name]) for name in run)
        await self._unit.write(self.model.address + points[run[0]].offset, data)


class Setpoint:
    """A reactive or active power setpoint."""

    refresh_s = None

    def __init__(
        self, model: ControlModel, recipe: Recipe, quirks: Quirks, revert_s: int, sign: int = 1
    ) -> None:
        self.model = model
        self.recipe = recipe
        self.span = max(recipe.highest, -recipe.lowest)
        self.has_timer = quirks.revert_timer is not False and model.values.raw(recipe.timer) is not None
        self.timed = self.has_timer
        self._enable = quirks.enable or "with_value"
        self._revert_s = revert_s
        self._sign = sign
        self._allowed_grid_charging = False
        model.needed.append(recipe.point)

    def quantise(self, value: float) -> float:
        value = min(max(value, self.recipe.lowest), self.recipe.highest)
        return self._sign * self._raw(value) * self._step(value)

    async def write(self, value: float, due: Due) -> None:
        setting = self._setting(value)
        self._allowed_grid_charging |= "ChaGriSet" in setting
        if due is Due.REFRESH and not self.timed:
            # Without a timer to feed, the device's flash is spared unless it has lost the setting.
            if not self.model.differing(setting | {self.recipe.enable: self.recipe.enabled}):
                return
        elif due is Due.CHANGE and self.model.values.raw(self.recipe.enable) == 0:
            due = Due.EVERYTHING
        await self._put(setting, self._revert_s if self.timed else 0, self._after_expiry(), due)

    async def release(self) -> None:
        # By value as well, because some devices ignore the enable.
        await every_step(lambda: self.model.write(self._neutral()), self._disable, self._end_grid_charging)

    async def _disable(self) -> None:
        off: Raw = {self.recipe.enable: 0}
        await self.model.write(self.model.differing(off) if self._enable == "once" else off)

    async def _end_grid_charging(self) -> None:
        if self._allowed_grid_charging:
            await self.model.write({"ChaGriSet": 0})
            self._allowed_grid_charging = False

    async def _put(self, setting: Raw, timer_s: int, after_expiry: Raw, due: Due) -> None:
        recipe, model = self.recipe, self.model
        timer: Raw = {recipe.timer: timer_s} if self.has_timer else {}
        enable: Raw = {recipe.enable: recipe.enabled}
        if self._enable == "once":
            enable = model.differing(enable)
        elif self._enable == "toggle" and model.values.raw(recipe.enable):
            await model.write({recipe.enable: 0})
        if recipe.revert_enable:
            if self.has_timer and due is not Due.CHANGE:
                await model.write(model.differing(after_expiry) | timer)
            await model.write(setting | model.differing(recipe.mode) | enable)
        else:
            delays = dict.fromkeys(recipe.zeroed, 0.0) | timer
            mode = model.differing(recipe.mode)
            # The timer always goes along, in address order, so that one request can carry it all.
            await model.write(setting | _by_address(model.values, delays | mode) | enable)

    def _setting(self, value: float) -> Raw:
        recipe, raw = self.recipe, self._raw(value)
        if recipe.mirror is None:
            return {recipe.point: raw}
        # The edge that widens the window goes first, in case the two must be written one by one.
        widens = raw >= (self.model.values.raw(recipe.point) or 0)
        edges: Raw = (
            {recipe.point: raw, recipe.mirror: -raw} if widens else {recipe.mirror: -raw, recipe.point: raw}
        )
        return (self.model.differing({"ChaGriSet": 1}) if value < 0 else {}) | edges

    def _neutral(self) -> Raw:
        if self.recipe.mirror is None:
            return {self.recipe.point: 0}
        return dict.fromkeys((self.recipe.point, self.recipe.mirror), self._full_scale())

    def _after_expiry(self) -> Raw:
        return self._reverting_to(0, enabled=False)

    def _reverting_to(self, raw: float, enabled: bool) -> Raw:
        point, enable = self.recipe.revert_point, self.recipe.revert_enable
        return {point: raw, enable: int(enabled)} if point and enable else {}

    def _raw(self, value: float) -> int:
        return self._fitted(round(self._sign * value / self._step(value)))

    def _fitted(self, raw: int) -> int:
        lowest, highest = self.model.values.points[self.recipe.point].bounds
        return int(min(max(raw, lowest), highest))

    def _full_scale(self) -> int:
        return self._fitted(round(100 / 10.0 ** self._exponent()))

    def _step(self, value: float) -> float:
        """W or var for one count of the register."""
        bases = self.recipe.bases
        return 10.0 ** self._exponent() * (bases[value < 0] / 100 if bases else 1)

    def _exponent(self) -> int:
        exponent = self.model.exponent(self.recipe.point)
        assert exponent is not None, "checked after every read of the model"
        return exponent


class Limit(Setpoint):
    """An active power limit, which stays between the inverter's floor and the site's cap."""

    def __init__(self, model: ControlModel, recipe: Recipe, quirks: Quirks, revert_s: int) -> None:
        super().__init__(model, recipe, quirks, revert_s)
        self._quirks = quirks
        self._cap_w: float | None = None
        self._revert_w: float | None = None

    @property
    def standing_limit_w(self) -> float | None:
        """A limit that is in force and will not expire.

        0 % is not one: SMA reads so at full power. Nor is any other below the floor, since to keep that
        would leave the inverter in standby for good.
        """
        values, recipe = self.model.values, self.recipe
        percent = values.get(recipe.point) or 0
        if values.raw(recipe.enable) != 1 or not 0 < percent < 100:
            return None
        if self.has_timer and values.raw(recipe.timer):
            return None
        limit_w = recipe.highest * percent / 100
        return limit_w if limit_w >= LimitRange.of(recipe.highest, self._quirks).floor_w else None

    def keep(self, cap_w: float | None, revert_w: float | None, *, even_untimed: bool) -> None:
        """Stay under `cap_w`, and go to `revert_w`, else to the cap, on expiry.

        A timer with no revert value lifts the limit altogether, so with `even_untimed` it is left off.
        """
        self._cap_w = cap_w if cap_w is not None and cap_w < self.recipe.highest else None
        self._revert_w = self._cap_w if revert_w is None else revert_w
        can_revert = len(self.model.implemented(self._reverting_to(0, enabled=True))) == 2
        if self._revert_w is not None and not can_revert and even_untimed:
            self.timed = False

    async def release(self) -> None:
        if self._cap_w is not None:
            await self._put(self._setting(self._cap_w), 0, {}, Due.EVERYTHING)
        elif self._enable == "once":
            await self.model.write(self._neutral())
        else:
            await super().release()

    def _neutral(self) -> Raw:
        return {self.recipe.point: self._full_scale()}

    def _after_expiry(self) -> Raw:
        if self._revert_w is None:
            return self._reverting_to(self._full_scale(), enabled=False)
        # Like a cap, this is the site's own rule, and so holds even below the floor.
        return self._reverting_to(self._raw_under(self._revert_w, self._revert_w), enabled=True)

    def _raw(self, value: float) -> int:
        return self._raw_under(value, self._cap_w)

    def _raw_under(self, value: float, cap_w: float | None) -> int:
        limits, step_w = LimitRange.of(self.recipe.highest, self._quirks, cap_w), self._step(value)
        return self._fitted(round(limits.allowed_w(value, step_w) / step_w))


def _by_address(values: Values, raw: Raw) -> Raw:
    return {name: raw[name] for name in values.points if name in raw}
