"""Installs the script folders, recipes and manual inside the boostkit package."""

from setuptools import find_packages, setup

FOLDERS = {f"boostkit.{name}": name for name in ("steps", "utils", "local", "egs", "docs")}

setup(
    packages=[*find_packages(include=["boostkit", "boostkit.*"]), *FOLDERS],
    package_dir={"boostkit": "boostkit", **FOLDERS},
    package_data={
        "": ["py.typed", "*.html", "*.css", "*.js"],
        "boostkit.egs": ["*.sh", "*/*.sh", "*/RESULTS", "*/conf/*", "*/local/*.*"],
        "boostkit.docs": ["*.md", "*.svg"],
    },
    include_package_data=False,
)
