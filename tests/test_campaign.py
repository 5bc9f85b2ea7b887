import campaign
import campaign_cases
import pytest


@pytest.mark.parametrize("kind", range(len(campaign_cases.KINDS)), ids=campaign_cases.KINDS)
def test_a_slice_of_the_campaign(kind):
    results = [campaign.judge(kind + k * len(campaign_cases.KINDS)) for k in range(15)]
    assert campaign.report(results)


@pytest.mark.parametrize(
    ("seed", "outcome"),
    [(953, "infeasible"), (3359, "infeasible"), (5399, "certified")],
)
def test_cases_at_the_limit_of_precision(seed, outcome):
    assert campaign.judge(seed).outcome == outcome
