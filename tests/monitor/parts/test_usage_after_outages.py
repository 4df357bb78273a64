"""These tests check the usage of a truck whose logger sends backlogs, reboots and parks.

Each kilometre uses the same life, so the right distance and rate are arithmetic.
"""

import pytest

from support.corrections import RATE, ChannelHarness, time_of
from support.usage import APART, BLOCK, KEYS, life_per_km, sine

ODOMETER = 5000  # its reading at the first kilometre


class Truck:
    """A logger that sends a block for each kilometre, and its odometer in one of three ways."""

    def __init__(self, database, way, **keys):
        self.way, self.indexed, self.dated = way, True, True
        self.arm = ChannelHarness(database, **(KEYS if way == "beside" else APART), **keys)

    def send(self, km, *, run=("a", 0), off_by=0, later_by=0, amplitude=2000):
        """Sends a kilometre. `run` has the name of the logger's run, and where that began."""
        time, reading = time_of((km + later_by) * BLOCK), ODOMETER + km + off_by
        message = {"rate": RATE, "samples": sine(amplitude).tolist()}
        if self.dated:
            message["time"] = time
        if self.indexed:
            message |= {"run": run[0], "index": (km - run[1]) * BLOCK}
        if self.way == "dated":
            self.arm.queue("odometer", {"time": time, "value": reading})
        elif self.way == "bare":
            self.arm.queue("odometer", str(reading))
        self.arm.queue("arm", message | ({"odometer": reading} if self.way == "beside" else {}))

    def drive(self, kilometres, **options):
        for km in kilometres:
            self.send(km, **options)
            self.arm.wait(BLOCK / RATE).run_background_work()
        return self

    def assert_usage(self, total, unmeasured=0):
        """Each jump of the odometer hides the kilometre in which it happens."""
        usage = self.arm.settle().channel()["usage"]
        assert usage["total"] == pytest.approx(total, abs=2)
        assert usage["life_per_unit"] == pytest.approx(life_per_km(), rel=0.02)
        assert usage["unmeasured"] == pytest.approx(unmeasured, abs=0.02 * total)


@pytest.fixture(
    params=["bare", *(pytest.param(w, marks=pytest.mark.slow) for w in ("dated", "beside"))]
)
def truck(database, request):
    return Truck(database, request.param)


@pytest.mark.parametrize("indexed", [True, False])
def test_the_backlog_of_an_outage_counts_once(truck, indexed):
    truck.indexed = indexed
    truck.drive([*range(100), *range(300, 350), *range(100, 300), *range(350, 400)])
    truck.assert_usage(399)


def test_so_it_does_in_turn_with_live_messages(truck):
    both = [km for live in range(250, 400) for km in (live, live - 150)]
    truck.drive([*range(100), *both, *range(400, 420)])
    if truck.way == "beside":
        truck.assert_usage(419)
        return
    # Readings on their own topic cannot be matched with their samples. That errs on the safe side.
    usage = truck.arm.settle().channel()["usage"]
    assert (usage["total"], usage["unmeasured"]) == (419, pytest.approx(150, abs=2))
    assert usage["life_per_unit"] > life_per_km()


def test_so_it_does_from_another_run_of_the_logger(truck):
    truck.drive(range(100)).drive(range(300, 350), run=("c", 300))
    truck.drive(range(100, 300), run=("b", 100)).drive(range(350, 400), run=("c", 300))
    truck.assert_usage(399)


def test_so_it_does_when_the_truck_sends_it_while_it_idles(truck):
    truck.drive([*range(100), *range(300, 350)])
    for step in range(300):
        truck.drive([350 + step], off_by=-1 - step, amplitude=3)
    for km in range(100, 300):
        truck.send(km)
    truck.arm.settle()
    truck.drive(range(650, 700), off_by=-300).assert_usage(399)


@pytest.mark.parametrize(("indexed", "total"), [(True, 99), (False, 399)])
def test_a_backlog_from_before_the_first_reading_keeps_the_rate(truck, indexed, total):
    truck.indexed = indexed  # with an index, it goes before the reading from which usage counts
    truck.drive([*range(300, 350), *range(300), *range(350, 400)]).assert_usage(total)


@pytest.mark.parametrize("is_put_right", [False, True])
@pytest.mark.parametrize("stale_by", [30, 80])
def test_a_counter_that_is_stale_after_a_reboot_loses_no_distance(truck, stale_by, is_put_right):
    truck.drive(range(100)).drive(range(100, 110), run=("b", 100), off_by=-stale_by)
    truck.drive(range(110, 300), run=("b", 100), off_by=0 if is_put_right else -stale_by)
    truck.assert_usage(299)


def test_a_jump_that_no_truck_could_drive_in_the_outage_is_another_counter(truck):
    truck.drive(range(100)).drive(range(100, 200), run=("b", 100), off_by=85_000, later_by=50)
    truck.assert_usage(199)


@pytest.mark.parametrize("lost", [30, 300])
@pytest.mark.parametrize("stale", [99, 100])
def test_a_stale_reading_after_an_outage_does_not_hide_that(truck, stale, lost):
    boot = 100 + lost
    truck.drive(range(100)).drive([boot], run=("b", boot), off_by=stale - boot)
    truck.drive(range(boot + 1, boot + 50), run=("b", boot))
    truck.assert_usage(boot + 49, unmeasured=lost)


def test_the_counter_shows_an_outage_that_neither_an_index_nor_a_time_does(truck):
    truck.indexed = truck.dated = False
    truck.drive([*range(70), *range(100, 150)]).assert_usage(149, unmeasured=30)


def test_readings_wait_with_the_samples_behind_a_hole(truck):
    for km in [*range(70), *range(100, 150)]:  # in one burst, as from a broker's queue
        truck.send(km)
        truck.arm.wait(0.01)
    truck.assert_usage(149, unmeasured=30)


@pytest.mark.parametrize("first", [0, 25])
def test_an_outage_that_ends_at_a_rare_reading_is_not_measured(database, first):
    truck = Truck(database, "not sent")
    for km in [*range(70), *range(100, 151)]:
        if km % 25 == 0 and km >= first:
            truck.arm.queue("odometer", str(km))
        truck.drive([km], run=("a", 0) if km < 100 else ("b", 100))
    truck.assert_usage(150 - first, unmeasured=30)


def test_readings_at_each_trips_start_and_end_show_that_it_was_parked_between(database):
    truck = Truck(database, "not sent", intermittent=True)
    for trip in range(12):
        truck.arm.queue("odometer", str(30 * trip)).wait(1)
        kilometres = range(30 * trip, 30 * trip + 30)
        truck.drive(kilometres, run=(f"trip {trip}", 30 * trip), later_by=3000 * trip)
        truck.arm.queue("odometer", str(30 * trip + 30)).wait(3000 * BLOCK / RATE)
    truck.assert_usage(360)


@pytest.mark.parametrize("readings", [1, 10])
def test_a_truck_that_leaves_the_yard_and_speeds_up_is_measured_all_the_way(database, readings):
    truck, odometer = Truck(database, "not sent"), 0.0
    speeds = [0.02] * 20 + [0.1, 0.3, 1.0] + [2.0] * 20 + [0.0] * 10 + [0.5, 2.5] * 20
    for block, speed in enumerate(speeds):
        for _ in range(readings):
            odometer += speed / readings
            truck.arm.queue("odometer", f"{odometer:.3f}").wait(BLOCK / RATE / readings)
        truck.send(block)
    usage = truck.arm.wait(0).channel()["usage"]
    assert (usage["total"], usage["unmeasured"]) == (pytest.approx(odometer, abs=0.03), 0)
