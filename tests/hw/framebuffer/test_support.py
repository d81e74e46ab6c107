import subprocess
from pathlib import Path

from vqframe.hw.framebuffer import BusConfig, layout, registers, support, support_files
from vqframe.sim import tools


def test_registers_and_fields_do_not_overlap():
    offsets = [register.offset for register in registers.REGISTERS]
    assert offsets == sorted(set(offsets)) and all(offset % 4 == 0 for offset in offsets)
    for register in registers.REGISTERS:
        assert register.mask.bit_count() == (sum(field.bits for field in register.fields) or register.bits)


def test_the_c_header_compiles_and_holds_the_published_values(tmp_path):
    checks = [
        "VQFB_CONTROL == 0x08 && VQFB_CONTROL_NO_DROP == 0x10 && VQFB_BASE2 == 0x28 && VQFB_DIGEST3 == 0x6c",
        "VQFB_SIZE_HEIGHT_SHIFT == 16 && VQFB_STATUS_READING_MASK == 0x300 && VQFB_ERRORS == 0x3ff00",
        *(f"VQFB_STRIDE({x - 1} + 1, 8) == {layout.stride(x, BusConfig())}" for x in (1, 10, 11, 1920)),
    ]
    asserts = "".join(f'_Static_assert({check}, "");\n' for check in checks)
    (tmp_path / "check.c").write_text(support_files("framebuffer", "x.v")[support.HEADER_NAME] + asserts)
    flags = ["-x", "c", "-std=c11", "-Wall", "-Wpedantic", "-Werror", "-fsyntax-only"]
    subprocess.run([*tools.cxx(), *flags, tmp_path / "check.c"], check=True)


def test_the_core_file_lists_what_is_written():
    files = support_files("framebuffer", "vqframe_framebuffer.v")
    core = files.pop("vqframe_framebuffer.core")
    assert core.startswith("CAPI=2:\n") and "toplevel: vqframe_framebuffer\n" in core
    assert all(f"- {name}" in core for name in (*files, "vqframe_framebuffer.v"))
    assert list(support_files("encoder", "vqframe_encoder.v")) == ["vqframe_encoder.core"]


def test_the_docs_hold_the_generated_table():
    page = Path(__file__).parents[3] / "docs" / "framebuffer.md"
    assert support.markdown_table() in page.read_text(), "paste in the output of support.markdown_table()"
