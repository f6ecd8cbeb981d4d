"""`rstloop check`, as a user runs it."""

import pytest
from pytest import approx

LAG = "[plant]\nnum = [1]\nden = [1, 1]\n"


def controller(tmp_path, r, s, plant=LAG, name="c.toml"):
    (tmp_path / name).write_text(f"period = 0.1\nr = {r}\ns = {s}\nt = {s}\n{plant}")
    return name


def test_json_has_the_radii_of_a_continuous_design(cli):
    found = cli("check", "uncertain-motor", "--omega", "1,10", "--json").json
    assert found["stable"] is True
    assert found["gain_margin_db"] is None
    assert found["crossover_rad_s"] == approx(11.256, rel=1e-3)
    assert [at["radius"] for at in found["at"]] == approx([0.4443, 1.1837], abs=1e-4)


def test_a_saved_controller_checks_as_its_design_did(cli, tmp_path):
    (tmp_path / "d.toml").write_text(
        "period = 0.01\n[plant]\nmeasure = 'speed'\n"
        "[plant.motor]\nkm = 0.03\nresistance = 0.3\ninertia = 0.1\nfriction = 0.05\n"
        "[uncertainty]\ninertia = [0.08, 0.2]\ngain = [0.9, 1.3]\ndelay = 0.1\n"
        "nominal = 'mid-range'\n[design]\nmethod = 'place'\nbandwidth = 'max'\nintegral = true\n"
    )
    designed = cli("design", "d.toml", "-o", "c.toml", "--json").json
    saved = cli("check", "c.toml", "--json").json
    for key in ("b", "a", "robust_peak", "modulus_margin"):
        assert saved[key] == approx(designed[key])


def test_a_controller_with_no_plant_needs_against(cli):
    assert "--against" in cli("check", "pi", status=2).stderr
    assert cli("check", "pi", "--against", "sim", "--json").json["stable"]


def test_against_brings_its_own_uncertainty(cli):
    found = cli("check", "pi", "--against", "uncertain-motor", "--json").json
    assert 0 < found["robust_peak"] < 1


def test_an_unstable_loop_fails_and_a_swapped_set_gets_a_hint(cli, tmp_path):
    plant = "[plant]\nb = [1]\na = [1, -1]\n"
    done = cli("check", controller(tmp_path, [0.3, 0], [1, 0], plant), status=1)
    assert "|z| = 2.3" in done.stdout
    assert "landau" in done.stdout


def test_a_low_margin_only_warns(cli, tmp_path):
    assert "below 0.4" in cli("check", controller(tmp_path, [1], [15])).stderr


@pytest.mark.parametrize(("pole", "warns"), [(1.02, True), (1, False)])
def test_an_unstable_controller_warns_and_an_integrator_does_not(cli, tmp_path, pole, warns):
    done = cli("check", controller(tmp_path, [1, -pole], [5, -4.5]))
    assert ("itself unstable" in done.stderr) == warns


def test_several_controllers_give_one_table_and_the_worst_status(cli, tmp_path):
    names = [controller(tmp_path, [1], [s], name=f"{s}.toml") for s in (2, 30)]
    lines = cli("check", *names, status=1).stdout.splitlines()
    assert ["stable", "yes", "NO"] in map(str.split, lines)
    assert lines[0].startswith("2: Stable") and lines[1].startswith("30: Unstable")


def test_a_controller_with_no_plant_borrows_one_and_says_whose(cli):
    assert "against the plant of speed." in cli("check", "pi", "speed").stdout
    _, borrowed = cli("check", "speed", "pi", "--json").json["controllers"]
    assert "speed" in borrowed.pop("plant_from")
    assert borrowed == cli("check", "pi", "--against", "speed", "--json").json


def test_design_leads_with_its_verdict_and_ends_in_its_coefficients(cli):
    lines = cli("design", "position").stdout.splitlines()
    assert lines[0].startswith("Stable") and lines[-1].split()[0] == "T"


@pytest.mark.parametrize("omega", ["fast", "-1", "nan", "1e5"])
def test_a_frequency_that_cannot_be_is_refused(cli, omega):
    assert "rad/s" in cli("check", "speed", "--omega", omega, status=2).stderr


def test_a_coarse_encoder_that_shakes_u_is_cautioned_against(cli, tmp_path):
    (tmp_path / "coarse.toml").write_text("supply_voltage = 12\ncounts_per_rev = 12")
    assert "buzz" in cli("check", "speed", "--rig", "coarse").stderr
    assert "buzz" not in cli("check", "speed", "--rig", "sim").stderr
