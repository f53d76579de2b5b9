"""Print a pip constraint for the lowest version of each package that setup.cfg gives a bound."""

import configparser
import re

config = configparser.ConfigParser()
config.read("setup.cfg")
requirements = "\n".join([config["options"]["install_requires"], *config["options.extras_require"].values()])
for name, version in sorted(set(re.findall(r"^([\w-]+)>=([\d.]+)", requirements, re.MULTILINE))):
    print(f"{name}=={version}")
