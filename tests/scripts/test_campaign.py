import campaign
import campaign_cases
import campaign_framework
import campaign_memories
import campaign_premises
import pytest

import ddc


@pytest.mark.parametrize("kind", range(len(campaign_cases.KINDS)), ids=campaign_cases.KINDS)
@pytest.mark.sweep
def test_a_slice_of_the_campaign(kind):
    results = [campaign.judge(kind + k * len(campaign_cases.KINDS)) for k in range(15)]
    assert campaign.report(results)


@pytest.mark.parametrize("kind", range(len(campaign_memories.KINDS)), ids=campaign_memories.KINDS)
@pytest.mark.sweep
def test_a_slice_with_memories(kind):
    seeds = range(kind, 6 * len(campaign_memories.KINDS), len(campaign_memories.KINDS))
    assert campaign.report([campaign.judge(seed, "memories") for seed in seeds])


@pytest.mark.parametrize("kind", range(len(campaign_premises.KINDS)), ids=campaign_premises.KINDS)
@pytest.mark.sweep
def test_a_slice_with_combined_premises(kind):
    seeds = range(kind, 3 * len(campaign_premises.KINDS), len(campaign_premises.KINDS))
    assert campaign.report([campaign.judge(seed, "premises") for seed in seeds])


@pytest.mark.parametrize("kind", range(len(campaign_framework.KINDS)), ids=campaign_framework.KINDS)
@pytest.mark.sweep
def test_a_slice_with_combined_objectives_and_bounds_on_rows(kind):
    seeds = [kind + k * len(campaign_framework.KINDS) for k in (4, 5)]
    assert campaign.report([campaign.judge(seed, "framework") for seed in seeds])


def test_a_slice_with_large_plants():
    assert campaign.report([campaign.judge(seed, "large") for seed in range(6)])


@pytest.mark.parametrize(
    ("seed", "outcome"),
    [(953, "infeasible"), (3359, "infeasible"), (5399, "certified")],
)
def test_cases_at_the_limit_of_precision(seed, outcome):
    assert campaign.judge(seed).outcome == outcome


@pytest.mark.parametrize("rate", [0.3, 0.55, 0.59, 0.85])
@pytest.mark.sweep
def test_a_rate_far_beyond_a_finely_sampled_plant_is_infeasible(rate):
    """The poles are within 1e-5 of 1, so the first guess at these rates is lost in rounding."""
    case = campaign_cases.make(953)
    with pytest.raises(ddc.InfeasibleError):
        ddc.RobustStabilizer(case.model(), ddc.Stability(rate)).design(case.data())
