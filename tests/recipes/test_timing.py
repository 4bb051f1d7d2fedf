"""The estimate of a run's time, under a clock that the tests set."""

import pytest

from boostkit.recipe.timing import USUAL_GFLOPS, Estimate, Speed, TimedStep

USUAL = Speed(USUAL_GFLOPS, 1)
EPOCHS = [TimedStep(f"epoch {n}", 120, is_matrix_work=True) for n in (1, 2, 3)]


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_a_slow_processor_costs_a_network_most_and_cores_divide_the_time():
    steps, slow = [TimedStep("mixtures", 600), *EPOCHS], Speed(USUAL_GFLOPS / 4, 2)
    assert Estimate(steps, USUAL).news() == "Expect about 16 minutes more on this machine."
    assert Estimate(steps, slow).seconds_left == (600 * 2 + 360 * 4) / 2


def test_real_times_correct_it_and_only_a_clear_move_is_told():
    estimate = Estimate(
        [TimedStep("a", 270), TimedStep("b", 270), TimedStep("c", 600)], USUAL, clock := Clock()
    )
    estimate.news()
    clock.now = 280
    estimate.finish("a")
    assert estimate.news() is None
    clock.now = 1110  # with the first guess of 30 seconds, twice what was expected
    estimate.finish("b")
    assert estimate.news() == "This is going slower than expected: about 20 minutes more."
    assert estimate.news() is None


def test_an_epoch_corrects_the_epochs_but_not_the_other_work():
    estimate = Estimate([*EPOCHS, TimedStep("decoding", 100)], USUAL, clock := Clock())
    clock.now = 270
    estimate.finish("epoch 1")
    estimate.finish("a milestone that it does not know")
    assert estimate.seconds_left == 2 * 240 + 100


@pytest.mark.parametrize(("seconds", "left"), [(1, 50), (100, 250)])
def test_finished_work_costs_nothing_unless_it_is_seen_to_be_redone(tmp_path, seconds, left):
    steps = [
        TimedStep("a", 100, tmp_path),
        TimedStep("b", 200, tmp_path),
        TimedStep("c", 50, tmp_path / "new"),
    ]
    estimate = Estimate(steps, USUAL, clock := Clock())
    assert estimate.seconds_left == 50
    clock.now = seconds
    estimate.finish("a")
    assert estimate.seconds_left == left
