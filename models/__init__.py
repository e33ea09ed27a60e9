"""Thermal and electrical components, in kW, kWh, °C and seconds. Power drawn from the grid is positive."""

from ocp.models.appliances.flexibility import flexibility
from ocp.models.appliances.supervisor import Supervisor
from ocp.models.appliances.thermal import AirConditionedRoom, Freezer, Fridge
from ocp.models.battery import Battery
from ocp.models.feeder import Feeder
from ocp.models.forecasts.baseline import baseline_load
from ocp.models.forecasts.prophet import ProphetForecaster
from ocp.models.forecasts.quantiles import QuantileForecaster
from ocp.models.forecasts.scoring import Backtest, backtest
from ocp.models.fulfilment import comfort
from ocp.models.household.appliances import Appliance, DroppableLoad
from ocp.models.household.household import Household
from ocp.models.household.incentives import EmergencyIncentive, InterruptibleService
from ocp.models.hvac import HVAC
from ocp.models.load import Load
from ocp.models.network import Line
from ocp.models.objectives import co2_emissions, energy_cost, imported_energy
from ocp.models.pv import PV
from ocp.models.rc_network import RCNetwork
from ocp.models.readers.prices import read_prices
from ocp.models.readers.series import read_series
from ocp.models.readers.table import read_table
from ocp.models.readers.weather import read_weather
from ocp.models.reduction import balanced_reduction
from ocp.models.relay import Relay
from ocp.models.solar import plane_irradiance
from ocp.models.state_space import StateSpaceBuilding, to_continuous
from ocp.models.tariffs.periods import DemandCharge, Period
from ocp.models.tariffs.tariff import Tariff
from ocp.models.walls.diffusion import DiffusionWall
from ocp.models.walls.layered import LayeredWall
from ocp.models.walls.materials import Layer, Material, PhaseChange
from ocp.models.walls.sol_air import sol_air_temperature
from ocp.models.water_heater import WaterHeater

__all__ = [
    "HVAC",
    "PV",
    "AirConditionedRoom",
    "Appliance",
    "Backtest",
    "Battery",
    "DemandCharge",
    "DiffusionWall",
    "DroppableLoad",
    "EmergencyIncentive",
    "Feeder",
    "Freezer",
    "Fridge",
    "Household",
    "InterruptibleService",
    "Layer",
    "LayeredWall",
    "Line",
    "Load",
    "Material",
    "Period",
    "PhaseChange",
    "ProphetForecaster",
    "QuantileForecaster",
    "RCNetwork",
    "Relay",
    "StateSpaceBuilding",
    "Supervisor",
    "Tariff",
    "WaterHeater",
    "backtest",
    "balanced_reduction",
    "baseline_load",
    "co2_emissions",
    "comfort",
    "energy_cost",
    "flexibility",
    "imported_energy",
    "plane_irradiance",
    "read_prices",
    "read_series",
    "read_table",
    "read_weather",
    "sol_air_temperature",
    "to_continuous",
]
