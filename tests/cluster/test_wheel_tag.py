"""pip takes the wheel on the platform that built it. tests/release installs one."""

import pytest
from packaging.tags import mac_platforms

from scripts.build_wheel import platform_tag


@pytest.mark.parametrize(
    ("platform", "tag"),
    [
        ("macosx-14.5-arm64", "macosx_14_0_arm64"),
        ("macosx-14-arm64", "macosx_14_0_arm64"),
        ("macosx-11.7.10-x86_64", "macosx_11_0_x86_64"),
        ("macosx-10.13-universal2", "macosx_10_13_universal2"),
    ],
)
def test_on_macos(platform, tag):
    assert platform_tag(platform) == tag
    assert tag in mac_platforms((14, 5), "x86_64" if "x86" in platform else "arm64")


def test_elsewhere():
    assert list(map(platform_tag, ["linux-x86_64", "win-amd64"])) == ["linux_x86_64", "win_amd64"]
