"""The simulators that the bundled and the generated networks stand in for."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from relumip.arrays import Floats

REACTOR_BOX = {"temperature": (320.0, 380.0), "feed": (2.0, 10.0), "catalyst": (0.5, 2.0)}
RISER_BOX = {
    "oil": (200.0, 5000.0),
    "gas": (15.0, 650.0),
    "water": (0.0, 3000.0),
    "pressure": (30.0, 150.0),
}
BATTERY_BOX = {"power": (-4.0, 4.0), "charge": (1.0, 9.0)}
PUMP_BOX = {"throttle": (0.0, 1.0), "lift": (10.0, 20.0)}
SIGNAL_BOX = {"east": (-10.0, 10.0), "north": (-10.0, 10.0)}
_SECONDS_A_DAY = 86_400
_BAR = 1e5


def reactor(points: Floats) -> Floats:
    """A stirred tank of 5 m3 in which A -> B -> C, fed with 2 kmol/m3 of A.

    From temperature (K), feed (m3/h) and catalyst (kg/m3), it gives the flow of the product B
    (kmol/h) and the share of the by-product C (%). Heat speeds the second reaction the most.
    """
    temperature, feed, catalyst = points.T
    warmth, hours = 1 / 350 - 1 / temperature, 5 / feed
    first = 2.5 * catalyst * np.exp(5000 * warmth) * hours
    second = 0.2 * np.sqrt(catalyst) * np.exp(7500 * warmth) * hours
    product = first / (1 + first) / (1 + second)
    return np.column_stack([2 * feed * product, 100 * product * second])


@dataclass(frozen=True)
class Well:
    """Vogel's inflow curve behind a tubing. Pressures are in bar and rates in Sm3/d."""

    reservoir: float
    shut_in: float
    open_flow: float

    def oil_rate(self, wellhead: float) -> float:
        """The rate at which inflow and tubing agree. It is negative above `shut_in`."""

        def excess(rate: float) -> float:
            friction = 2e-5 * rate * abs(rate)
            share = 1 + (wellhead + friction - self.shut_in) / self.reservoir
            return self.open_flow * (1 - 0.2 * share - 0.8 * share**2) - rate

        return float(brentq(excess, -500, self.open_flow))


def riser_outlet(oil: float, gas: float, water: float, pressure: float) -> float:
    """The pressure (bar) after 4 km of flowline and 600 m of riser, by Beggs and Brill.

    Liquids are in Sm3/d and gas in 1000 Sm3/d. The gas stops expanding at 15 bar, below any
    separator's pressure, so that flows which the pipe cannot carry still have a (low) value.
    """
    from fluids.two_phase import Beggs_Brill

    liquid_mass = (850 * oil + 1025 * water) / _SECONDS_A_DAY
    gas_mass = 0.8 * 1000 * gas / _SECONDS_A_DAY
    mass = liquid_mass + gas_mass
    for length, angle in [(1000, 0)] * 4 + [(100, 90)] * 6:
        held = max(pressure, 15)
        drop = Beggs_Brill(
            m=mass,
            x=gas_mass / mass,
            rhol=liquid_mass * _SECONDS_A_DAY / (oil + water),
            rhog=0.75 * held,
            mul=2e-3,
            mug=1.5e-5,
            sigma=0.02,
            P=held * _BAR,
            D=0.2,
            angle=angle,
            roughness=5e-5,
            L=length,
            acceleration=False,
        )
        pressure -= drop / _BAR
    return pressure


def battery_gain(points: Floats) -> Floats:
    """The change of charge (kWh) of a 10 kWh battery in half an hour at a power (kW).

    The inverter loses a fixed amount once it runs. The cells lose with the square of the power,
    and most when nearly full or empty.
    """
    power, charge = points.T
    resistance = 0.012 * (1 + 2 * ((charge - 5) / 4) ** 2)
    return 0.5 * (power - 0.12 * np.tanh(3 * np.abs(power)) - resistance * power**2)


def pump(points: Floats) -> Floats:
    """The flow (m3/h) and power (kW) of a centrifugal pump, from its throttle and the lift (m).

    The pump's head is 36 speed^2 - flow^2, and the throttle takes it from no flow to full speed.
    """
    throttle, lift = points.T
    speed_squared = lift / 36 + throttle**2 * (1 - lift / 36)
    flow = throttle * np.sqrt(36 - lift)
    friction = 0.08 * speed_squared**1.5 * np.tanh(8 * throttle)
    return np.column_stack([flow, 9.81 / 3600 * flow * 36 * speed_squared / 0.75 + friction])


def signal(points: Floats) -> Floats:
    """The rate (bit/s/Hz) at an offset (km) from a mast whose aerial favours the east."""
    east, north = points.T
    squared = east**2 + north**2 + 1
    return np.log2(1 + 30 * (1 + 0.5 * east / np.sqrt(squared)) / squared**1.5)
