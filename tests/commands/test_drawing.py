"""Figures drawn by a command's workers."""

import os
import sys
from dataclasses import dataclass

import psutil

from harvestlab.cli.session import draw_on
from harvestlab.report.charts import Chart, Line, Panel
from harvestlab.report.pictures import Drawing
from harvestlab.sweep.cluster.pool import Pool
from harvestlab.sweep.config.schema import RayConfig
from harvestlab.timing import Stopwatch


def chart(panels):
    line = Line("RCA-RL", "rca_rl", [1, 2], [3.0, 4.0])
    return Chart("name", "A title", "A caption", [Panel("A panel", "x", "y", [line])] * panels)


def test_workers_draw_as_the_driver_does_which_takes_over_what_fails():
    driver = os.getpid()

    @dataclass(frozen=True)
    class Placed(Drawing):
        fails: bool = False

        def compute(self):
            is_here = os.getpid() == driver
            if self.fails and not is_here:
                sys.exit("no fonts")
            return [Drawing.compute(self)[0], is_here]

    drawings = [Placed(chart(1)), Placed(chart(2)), Placed(chart(1), fails=True)]
    with Pool(RayConfig(address=None, num_cpus=2, patience=60), Stopwatch()) as pool:
        here, before = zip(*draw_on(pool, drawings), strict=True)
        list(pool.run(drawings[:1]))
        there, after = zip(*draw_on(pool, drawings), strict=True)
        programs = {word for child in psutil.Process().children() for word in child.cmdline()}
    assert (before, after) == ((True, True, True), (False, False, True))
    assert here == there
    assert here[0] != here[1]
    services = {word.rpartition("/")[2] for word in programs}
    assert services & {"raylet", "monitor.py", "dashboard.py"} == {"raylet"}
