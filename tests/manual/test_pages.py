"""The manual's Python blocks run as they are printed."""

import re
import shutil
from pathlib import Path

import pytest
from report_sessions import scan_at

from chansounder.processing import generate_paths, load_model, process_session
from chansounder.storage import write_paths, write_session

ROOT = Path(__file__).resolve().parents[2]
BLOCKS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
}
TUTORIALS = [name for name in BLOCKS if name.startswith("tutorial-")]
# Sionna needs PyTorch, which is too large to install for one block.
NEEDS_SIONNA = "from sionna"


@pytest.fixture(scope="module")
def earlier_steps(tmp_path_factory):
    """Small stand-ins for what the pages' commands make, under the same names."""
    folder = tmp_path_factory.mktemp("manual")
    for name, kind in (("demo", "uca"), ("hall", "uca"), ("office", "horn")):
        write_session(folder / name, [scan_at(0, kind, name="p01")])
    process_session(folder / "demo")
    write_paths(folder / "paths.csv", generate_paths(load_model("cai-hall"), count=4))
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


@pytest.mark.parametrize("page", [name for name in BLOCKS if name not in TUTORIALS])
def test_a_pages_blocks_run_in_order(page, earlier_steps, tmp_path, monkeypatch):
    shutil.copytree(earlier_steps, tmp_path, dirs_exist_ok=True)
    if any("run_campaign(" in block for block in BLOCKS[page]):
        shutil.rmtree(tmp_path / "hall")
    monkeypatch.chdir(tmp_path)
    variables = {"__name__": "__main__"}
    for number, block in enumerate(BLOCKS[page], 1):
        code = compile(block, f"{page}, block {number}", "exec")
        if NEEDS_SIONNA not in block:
            exec(code, variables)


@pytest.mark.parametrize("page", TUTORIALS)
def test_a_tutorials_blocks_are_parts_of_its_script(page):
    name = re.search(r"\.\./(examples/\w+\.py)", (ROOT / "docs" / page).read_text("utf-8"))[1]
    script = (ROOT / name).read_text("utf-8")
    assert [block for block in BLOCKS[page] if block not in script] == []
