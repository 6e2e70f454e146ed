import pytest


@pytest.fixture
def r_layout(tmp_path):
    """Lay out the files by which an R of some other version is recognised. It is never run."""

    def make(version, folder="R", library="lib/libR.so", header=b""):
        home = tmp_path / folder
        (home / "library" / "base").mkdir(parents=True)
        (home / "library/base/DESCRIPTION").write_text(f"Package: base\nVersion: {version}\n")
        (home / library).parent.mkdir(parents=True)
        (home / library).write_bytes(header)
        return home

    return make
