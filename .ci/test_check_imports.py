"""The import check must notice each way in which an import can be written."""

import pytest
from check_imports import faults

LAYERS = ["low", "left right"]


def crate(root, **sources):
    files = {"lib": "", "low/mod": "", "low/a": "", "low/b": "", "left": "", "right": ""}
    for name, source in (files | {name.replace("_", "/"): source for name, source in sources.items()}).items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / f"{name}.rs").write_text(source)
    return root


def test_imports_that_point_down_pass(tmp_path):
    root = crate(tmp_path, left="use crate::low::{a::A, b};", low_a="use super::b::B;", lib="pub use left::L;")
    assert faults(root, LAYERS) == []


@pytest.mark.parametrize(
    "source",
    [
        "use crate::left::L;",
        "use crate::{low::b::B as C, left::{self, L}};",
        "use super::super::left::*;",
        "fn f() { crate::left::g::<u8>() }",
        "fn f() -> char { '\"' } use crate::left::L;",
    ],
)
def test_an_import_that_points_up_fails(tmp_path, source):
    (fault,) = faults(crate(tmp_path, low_a=source), LAYERS)
    assert "a.rs imports" in fault and "left.rs" in fault


def test_modules_of_one_layer_may_not_import_each_other(tmp_path):
    assert len(faults(crate(tmp_path, left="use crate::right::R;"), LAYERS)) == 1


@pytest.mark.parametrize(
    "sources",
    [
        {"low_a": "use super::b::B;", "low_b": "use crate::low::a::A;"},
        {"low_mod": "use a::A;", "low_a": "use super::Shared;"},
    ],
)
def test_a_cycle_fails(tmp_path, sources):
    (fault,) = faults(crate(tmp_path, **sources), LAYERS)
    assert "cycle" in fault


def test_comments_text_and_tests_are_no_imports(tmp_path):
    source = '// crate::left::L\nconst A: &str = "crate::left::L";\n#[cfg(test)]\nmod tests { use crate::left::L; }'
    assert faults(crate(tmp_path, low_a=source), LAYERS) == []


def test_a_new_module_needs_a_layer(tmp_path):
    assert "no layer" in faults(crate(tmp_path, other=""), LAYERS)[0]
