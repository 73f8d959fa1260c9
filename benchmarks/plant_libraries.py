"""Plants that others have modelled. They need `pip install floris pandapower`."""

import numpy as np

from benchmarks.plant_models import LONGEST, Rig
from phimesh.engine.core.arrays import Array

ROTOR = 126.0  # m, of FLORIS's default turbine
INVERTERS = 8
ONLY_POWERS_CHANGE = {"bus_pq": True, "trafo": False, "gen": False}


def floris_farm(seed: int) -> Rig:
    """Two rows of three, five rotors apart, 2° off the wind. Each power is measured to 1%."""
    from floris import FlorisModel

    farm = FlorisModel("defaults")
    farm.set(
        layout_x=5 * ROTOR * np.repeat([0, 1, 2], 2),
        layout_y=4 * ROTOR * np.tile([0, 1], 3),
        wind_directions=[272.0],
        wind_speeds=[8.0],
        turbulence_intensities=[0.06],
    )

    def costs(t: int, degrees: Array) -> Array:
        farm.set_operation(yaw_angles=degrees[None])
        farm.run()
        return np.asarray(-farm.get_turbine_powers()[0] / 1e6)

    straight = np.zeros(6)
    noise = 0.01 * costs(0, straight) * np.random.default_rng(seed).normal(size=(LONGEST, 6))
    return Rig(costs, straight - 25, straight + 25, straight, noise, moves=False, seed=seed)


def pandapower_feeder(seed: int) -> Rig:
    """Eight 12 kW solar inverters on a 400 V line, by AC power flow. Settings are in kvar."""
    import pandapower as pp

    grid = pp.create_empty_network()
    buses = pp.create_buses(grid, INVERTERS + 1, vn_kv=0.4)
    pp.create_ext_grid(grid, buses[0])
    pp.create_lines(grid, buses[:-1], buses[1:], 0.06, "94-AL1/15-ST1A 0.4")
    pp.create_sgens(grid, buses[1:], p_mw=0.012)

    def costs(t: int, kvar: Array) -> Array:
        grid.sgen["q_mvar"] = kvar / 1000
        pp.runpp(grid, numba=False, tolerance_mva=1e-10, recycle=ONLY_POWERS_CHANGE)
        volts = grid.res_bus["vm_pu"].to_numpy()[1:]
        return np.asarray(((volts - 1) / 0.05) ** 2 + 0.1 * (kvar / 10) ** 2)

    none = np.zeros(INVERTERS)
    noise = np.random.default_rng(seed).normal(0, 0.01, (LONGEST, INVERTERS))
    return Rig(costs, none - 10, none + 10, none, noise, moves=False, seed=seed)


LIBRARIES = {"floris": floris_farm, "pandapower": pandapower_feeder}
