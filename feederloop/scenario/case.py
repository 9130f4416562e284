"""Everything that a scenario stands for, ready to run."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from coordinator.config import PriceRule
from coordinator.grid.layout import Blame, Layout, lay_out, open_model, transformers_in_amperes
from edge.config import EdgeConfig
from edge.control.outlook.tariffs import KEYS, Intervals, Tariffs
from edge.io.forecast_file import read_forecast
from feederloop.heap import without_collecting
from feederloop.scenario.config import BASELINES, Scenario, read_scenario
from feederloop.scenario.day import day_of, peak_load_kw
from feederloop.scenario.expectations import Expectation, read_expectations
from feederloop.scenario.gateways import GatewayPlan, find_gateways, plan_gateways
from feederloop.scenario.own_generators import OwnGenerators, sort_generators
from feederloop.scenario.physics import Roster, phase_nodes, plant_spec
from feederloop.scenario.placement import place
from feederloop.scenario.tariffs import TariffFiles, read_tariff_files
from feederloop.scenario.timing import Timed, announcements, time_events
from feederloop.scenario.tree import Tree, metered_scenario, plan_tree
from feederloop_core.config import Document
from feederloop_core.errors import InputError
from feederloop_core.packaged import packaged_folder
from feederloop_core.profile import Profile
from feederloop_core.schema import FieldError
from feederloop_core.wording import input_error
from grid_model.api import Feeder
from grid_model.feeders import locate_feeder
from grid_model.table_feeder import TableFeeder
from sim_devices.conditions import Day
from sim_devices.plant import PlantSpec


@dataclass(frozen=True)
class Case:
    scenario: Scenario  # Resolved: it reads the same from any folder.
    layout: Layout
    gateways: list[GatewayPlan]
    roster: Roster
    plant: PlantSpec
    day: Day
    forecasts: dict[Path, Profile]
    events: list[Timed]
    expectations: list[Expectation]
    outside: list[int]  # The gateways that are left to another process.
    tariff_files: TariffFiles
    tree: Tree | None = None  # Under any controller but `auto`, the feeders are run as one.

    @property
    def sites(self) -> list[EdgeConfig]:
        return [gateway.config for gateway in self.gateways]

    def tariffs(self) -> Tariffs:
        """What the owners are billed by, whether or not their gateways have heard of it."""
        tariffs = self.tariff_files.loaded(Tariffs(self.sites))
        for key in KEYS:
            for rank, (timed, price) in enumerate(announcements(self.events, key)):
                intervals = Intervals(*np.array([[timed.from_s], [timed.until_s], [price]]))
                tariffs.announce(str(rank), key, intervals, timed.places)
        return tariffs

    @property
    def has_hardware(self) -> bool:
        return bool(self.scenario.simulator) or any(group.is_real for group in self.scenario.devices)

    @property
    def price_rule(self) -> PriceRule | None:
        """What the coordinator runs; `None` for a controller that has no coordinator."""
        match self.scenario.controller:
            case "auto" | "paper" | "none" as rule:
                return rule
        return None


@without_collecting()
def load_case(name: str | Path, **overrides: Any) -> Case:
    """A scenario's file or packaged name, with some of its keys replaced. Raises `InputError`."""
    document = read_scenario(name)
    try:
        scenario = Scenario(**msgspec.structs.asdict(document.value) | overrides)
    except FieldError as error:
        raise InputError(f"{name}: {error}") from None
    blame = document.problem
    problems: list[str] = []
    scenario, feeder, day, own = _settle_feeder(scenario, document, problems)
    limits = transformers_in_amperes(feeder, scenario.limits, blame, problems)
    scenario = msgspec.structs.replace(scenario, limits=limits)
    peak_kw = peak_load_kw(day)
    sites = place(scenario, feeder, peak_kw, own.controlled, blame, problems)
    load_kw, metered = peak_kw, metered_scenario(scenario, feeder, blame, problems)
    if day.uncontrolled_pv:
        # A node with PV is a customer, even with no load.
        peak_kw = peak_kw + day.uncontrolled_pv.output(1.0)[0]
    gateways = plan_gateways(metered, scenario.feeder or "", feeder, sites, peak_kw, blame, problems)
    outside, unknown = find_gateways(scenario.outside, gateways)
    problems += [blame(("outside",), cause) for cause in unknown]
    forecasts, expectations = _forecasts(scenario, problems), _expectations(scenario, blame, problems)
    events = time_events(scenario, feeder, gateways, blame, problems)
    tariff_files = read_tariff_files(scenario, scenario.first_day or day.date, problems)
    if problems:
        raise input_error(list(dict.fromkeys(problems)))
    own.announce()
    layout = lay_out(feeder, metered.limits, [gateway.entry for gateway in gateways], blame)
    roster = Roster(gateways)
    phases = phase_nodes(layout, blame) if scenario.phases == "all" else None
    own_mode = [gateway.config.has_bill or scenario.controller in BASELINES for gateway in gateways]
    plant = plant_spec(roster, layout, phases, own_mode)
    is_tree = scenario.feeders and scenario.controller == "auto"
    return Case(
        scenario,
        layout,
        gateways,
        roster,
        plant,
        day,
        forecasts,
        events,
        expectations,
        sorted(set(outside)),
        tariff_files,
        plan_tree(scenario, layout, gateways, load_kw, peak_kw - load_kw, blame) if is_tree else None,
    )


def _forecasts(scenario: Scenario, problems: list[str]) -> dict[Path, Profile]:
    forecasts = {}
    for path in filter(None, (owners.forecast for owners in scenario.owners)):
        try:
            forecasts[path] = read_forecast(path)
        except InputError as error:
            problems += error.problems
    return forecasts


def _expectations(scenario: Scenario, blame: Blame, problems: list[str]) -> list[Expectation]:
    expectations = []
    for index, text in enumerate(scenario.expect):
        try:
            expectations += read_expectations([text])
        except InputError as error:
            problems.append(blame(("expect", index), str(error)))
    return expectations


def _settle_feeder(
    scenario: Scenario, document: Document[Scenario], problems: list[str]
) -> tuple[Scenario, Feeder, Day, OwnGenerators]:
    """Unless the scenario says otherwise, fixed taps stand where the run's mean load would put them."""
    folder, blame = document.path.parent, document.problem

    def opened(taps_for_load: float) -> Feeder:
        return open_model(scenario.model, folder, blame, taps_for_load, scenario.regulators, scenario.tick_s)

    taps = scenario.taps_for_load
    feeder = opened(1.0 if taps is None else taps)
    has_regulators = not isinstance(feeder, TableFeeder)
    own = sort_generators(scenario, feeder, blame, problems)
    feeder = own.feeder_for(scenario, feeder)
    day = day_of(scenario, feeder, blame, problems)
    if taps is None and not problems and feeder.load_kw.sum() > 0:
        samples = day.at(np.linspace(scenario.start, scenario.start + scenario.duration_s, 12))
        mean_kw = np.mean([sample.load[0].sum() for sample in samples])
        taps = round(float(np.clip(mean_kw / feeder.load_kw.sum(), 0.0, 1.0)), 2)
        if has_regulators:
            feeder = own.feeder_for(scenario, opened(taps))
    day = replace(day, uncontrolled_pv=own.uncontrolled_pv(len(feeder.nodes)))
    path = locate_feeder(scenario.model, folder).resolve()
    model = path.name if path.parent == packaged_folder("feeders").resolve() else str(path)
    name = scenario.feeder or (path.parent.name if "master" in path.stem.lower() else path.stem)
    return msgspec.structs.replace(scenario, feeder=name, model=model, taps_for_load=taps), feeder, day, own
