import csv
import json

import numpy as np
import pytest
from cluster_scenes import adjusted_rand_index, separated_clusters

from chansounder import InputError
from chansounder.processing.models import load_model, save_model
from chansounder.storage import read_paths


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_cluster_keeps_rows_and_the_users_columns(cli, tmp_path):
    scene = separated_clusters(0)[np.random.default_rng(0).permutation(80)]
    columns = zip(scene.delay_s * 1e9, np.degrees(scene.azimuth_rad), scene.power_db, strict=True)
    lines = [f"{t},{a},{p},row {k}" for k, (t, a, p) in enumerate(columns)]
    (tmp_path / "in.csv").write_text("\n".join(["delay_ns,azimuth_deg,power_db,note", *lines]))
    status, out, _ = cli("cluster", tmp_path / "in.csv", "-o", tmp_path / "out.csv")
    rows = rows_of(tmp_path / "out.csv")
    assert (status, "clusters: 10" in out, "track" in rows[0]) == (0, True, False)
    assert [row["note"] for row in rows] == [f"row {k}" for k in range(80)]
    assert adjusted_rand_index(scene.cluster, [row["cluster"] for row in rows]) == 1


def test_the_direct_path_in_the_l_room_is_one_track(cli, public_data, tmp_path):
    source = public_data / "nist-qd-routes" / "L-Room" / "qdOutput.json"
    assert cli("cluster", source, "-o", tmp_path / "out.csv")[0] == 0
    paths = read_paths(tmp_path / "out.csv")
    scans = [paths[rows] for _, _, rows in paths.scan_rows()]
    (track,) = {scan.track[scan.delay_s.argmin()] for scan in scans[:130]}
    assert [step for step, scan in enumerate(scans) if track in scan.track] == list(range(130))


@pytest.mark.parametrize(
    ("name", "close_in", "floating", "left_out"),
    [
        ("Comms_C1", (4.542, 7.57), (48.68, 4.085, 7.45), []),
        ("Comms_C2", (4.757, 8.64), (53.39, 3.901, 8.31), [386]),
        ("SSE_C1", (4.440, 7.19), (43.97, 4.373, 7.19), []),
    ],
)
def test_pathloss_reproduces_the_public_fits(cli, public_data, name, close_in, floating, left_out):
    source = public_data / "indoor-3p5ghz-pathloss" / f"PL_{name}.csv"
    status, out, err = cli("pathloss", source, "--frequency-ghz", 3.5, "--json")
    fits, keys = json.loads(out), ("intercept_db", "exponent", "sigma_db")
    assert status == 0
    assert [fits["close_in"][key] for key in keys[1:]] == pytest.approx(close_in, abs=0.005)
    assert [fits["floating_intercept"][key] for key in keys] == pytest.approx(floating, abs=0.005)
    assert [row["line"] for row in fits["left_out"]] == left_out
    assert ("line 386" in err and "'-60'" in err) if left_out else not err


def test_pathloss_prints_a_table_with_intervals(cli, tmp_path):
    (tmp_path / "loss.csv").write_text("distance_m,path_loss_db\n1,60\n10,91\n10,89\n100,120\n")
    status, out, _ = cli("pathloss", tmp_path / "loss.csv", "--frequency-ghz", 28)
    assert (status, "3.000 (2.696 to 3.304)" in out) == (0, True)
    assert cli("pathloss", tmp_path / "loss.csv", "--frequency-ghz", 0)[0] == 2


def test_generated_routes_can_be_clustered_and_tracked(cli, tmp_path):
    drawn, grouped = tmp_path / "drawn.csv", tmp_path / "grouped.csv"
    assert cli("generate", "cai-hall", "-o", drawn, "--count", 4, "--seed", 2)[0] == 0
    assert {row["route_m"] for row in rows_of(drawn)} == {"0.0", "0.9", "1.8", "2.7"}
    assert "tracks" in cli("cluster", drawn, "-o", grouped, "--track-method", "greedy")[1]
    assert "tracks" not in cli("cluster", drawn, "-o", grouped, "--no-track")[1]
    assert "yin-nlos" in cli("generate", "--list")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["generate", "cai-hal"], "Did you mean 'cai-hall'"),
        (["generate", "absent.toml"], "Cannot read"),
        (["generate", "yin-los", "--seed", "-1"], "seed"),
        (["generate", "yin-los", "--count", "0"], "count"),
        (["cluster", "absent.csv", "--track-method", "greed"], "'greedy'"),
    ],
)
def test_bad_arguments_exit_with_2_and_write_nothing(cli, tmp_path, arguments, message):
    status, _, err = cli(*arguments, "-o", tmp_path / "out.csv")
    assert (status, message in err, list(tmp_path.iterdir())) == (2, True, [])


def test_cluster_says_when_the_table_is_empty(cli, tmp_path):
    (tmp_path / "in.csv").write_text("delay_ns,azimuth_deg,power_db\n")
    status, out, _ = cli("cluster", tmp_path / "in.csv", "-o", tmp_path / "out.csv")
    assert (status, "no paths" in " ".join(out.split())) == (0, True)


def test_pathloss_names_the_fit_that_it_cannot_make(cli, tmp_path):
    (tmp_path / "loss.csv").write_text("distance_m,path_loss_db\n5,75\n5,77\n5,76\n")
    fits = json.loads(cli("pathloss", tmp_path / "loss.csv", "--frequency-ghz", 28, "--json")[1])
    assert fits["floating_intercept"] is None
    assert [note["code"] for note in fits["notes"]] == ["one-distance"]


def test_only_an_unchanged_earlier_output_is_replaced(cli, tmp_path):
    model, drawn = tmp_path / "model.toml", tmp_path / "drawn.csv"
    for _ in range(2):
        save_model(model, load_model("yin-los"))
        assert cli("generate", model, "-o", drawn, "--count", 1)[0] == 0
    text = model.read_text("utf-8") + "# Mine.\n"
    model.write_text(text, "utf-8")
    assert cli("generate", model, "-o", model)[0] == cli("cluster", drawn, "-o", model)[0] == 2
    with pytest.raises(InputError):
        save_model(model, load_model("yin-nlos"))
    assert model.read_text("utf-8") == text
