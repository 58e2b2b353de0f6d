from parkpermit.progress import _stage_in_hand, stage


def test_a_whole_stage_speaks_for_those_inside_it():
    with stage("Working"), stage("Reading"):
        assert _stage_in_hand() == "Reading"
        with stage("Fitting", whole=True), stage("Finding the routes"):
            assert _stage_in_hand() == "Fitting"
            with stage(None):
                assert _stage_in_hand() is None
