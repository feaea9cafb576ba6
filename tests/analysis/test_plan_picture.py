"""The picture of a plan, anywhere on Earth."""

from xml.etree import ElementTree

import numpy as np
import pytest
from leoopt._pipeline.analysis.exhibits.plan_picture import GroundMap, footprint, plan_picture
from leoopt._pipeline.analysis.exhibits.style import house_style
from leoopt._pipeline.commands import solve
from leoopt._pipeline.compare.methods import style_of
from matplotlib.text import Annotation

from leoopt.core.geometry import lines_of_sight, unit
from tests.analysis.support import AWKWARD_NAMES, SMALL, leoopt, stored

RADIUS_KM = 6371


def place(latitude_deg, longitude_deg, height_km=0):
    phi, lam = np.radians([latitude_deg, longitude_deg])
    direction = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    return 1e3 * (RADIUS_KM + height_km) * np.array(direction)


@pytest.mark.parametrize(
    "corners",
    [
        [(1, 179), (-1, -179), (2, -178)],
        [(88, 0), (88, 120), (88, -120)],
        [(-90, 0), (-88, 50), (-87, -170)],
    ],
    ids=["date line", "round the north pole", "south pole"],
)
def test_the_map_keeps_distances(corners):
    places = np.array([place(*corner) for corner in corners])
    flat = GroundMap(places).project(places)
    great_circle_km = RADIUS_KM * np.arccos(np.sum(unit(places) * unit(np.roll(places, 1, 0)), 1))
    on_map_km = np.linalg.norm(flat - np.roll(flat, 1, 0), axis=1)
    np.testing.assert_allclose(on_map_km, great_circle_km, rtol=1e-3)


def test_east_is_right_and_north_is_up_across_the_date_line():
    chart = GroundMap(place(0, 180)[np.newaxis])
    flat = chart.project(np.array([place(0, -179), place(1, 180)]))
    np.testing.assert_allclose(flat, np.eye(2) * RADIUS_KM * np.pi / 180, atol=1e-6)
    opposite = np.array([place(0, 0), place(0, 180)])
    assert np.isfinite(GroundMap(opposite).project(opposite)).all()


@pytest.mark.parametrize("latitude_deg", [0, 90])
def test_a_footprint_ends_at_the_off_nadir_limit_or_the_horizon(latitude_deg):
    satellite, velocity = place(latitude_deg, 0, 500)[np.newaxis], np.array([[0, 7e3, 0]])
    narrow, wide = (
        lines_of_sight(satellite, velocity, 6371e3 * footprint(satellite[0], limit_deg, 6371e3))
        for limit_deg in (35, 90)
    )
    np.testing.assert_allclose(narrow.off_nadir_deg, 35)
    np.testing.assert_allclose(wide.elevation_deg, 0, atol=1e-4)


def test_the_picture_shows_the_rows_own_names_links_and_rates(awkward):
    (row,) = stored(awkward)
    with house_style():
        ground, bars = plan_picture(row).axes
    names = [text for text in ground.texts if isinstance(text, Annotation)]
    assert {text.get_text() for text in names} == {*AWKWARD_NAMES, "sat1"}
    assert not any(text.get_parse_math() for text in (*names, *bars.get_yticklabels()))
    assert [bar.get_width() for bar in bars.patches] == [ue["rate"] for ue in row["ues"]]
    _, ues, links = ground.collections
    assert np.corrcoef(ues.get_sizes(), [ue["demand"] for ue in row["ues"]])[0, 1] > 0.999
    powers_w = [link["power_w"] for link in row["links"]]
    assert np.corrcoef(links.get_linewidths(), powers_w)[0, 1] > 0.999
    where = {text.get_text(): text.xy for text in names}
    for link, ends in zip(row["links"], links.get_segments(), strict=True):
        pair = row["satellites"][link["satellite"]], row["ues"][link["ue"]]
        np.testing.assert_allclose(ends, [where[entry["name"]] for entry in pair])


@pytest.mark.filterwarnings("error::UserWarning")
def test_solve_draws_names_as_text_and_keeps_its_json_alone(awkward_scenario, tmp_path):
    status, out, _ = leoopt("solve", *awkward_scenario, "--json", "--plot", tmp_path / "a.svg")
    assert (status, len(out.splitlines())) == (0, 1)
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    assert "<!-- $x^$ -->" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_an_infeasible_deployment_is_drawn_too(tmp_path):
    status, _, err = leoopt("solve", *SMALL, "system.n_rf=1", "--plot", tmp_path / "a.pdf")
    assert status == 0
    assert "infeasible: Too few RF chains" in err
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_a_bad_file_name_is_refused_before_solving(tmp_path, monkeypatch):
    monkeypatch.setattr(solve, "_solve", pytest.fail)
    status, _, err = leoopt("solve", "--plot", tmp_path / "a.jpg")
    assert status == 2
    assert "must end in .png or .pdf or .svg" in err


def test_every_scheme_has_its_own_colour_and_a_marker_for_grey():
    from leoopt.scheme.registry import SCHEMES

    looks = [style_of(name) for name in (*SCHEMES, "my_scheme")]
    assert len({look["color"] for look in looks}) == len(looks)
    assert len({look["marker"] for look in looks}) == len(looks)
