"""Renders a JSON pair of templates and variables. A template that fails gives null."""

import copy
import json
import sys
import warnings

import jinja2

warnings.simplefilter("ignore")
templates, variables = json.load(sys.stdin)


def render(template):
    try:
        return jinja2.Template(template).render(copy.deepcopy(variables))
    except Exception:
        return None


json.dump([render(template) for template in templates], sys.stdout)
