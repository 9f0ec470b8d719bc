"""A Django project that renders `thumbnail` tags. Its settings and the tags come as JSON."""

import json
import sys

import django
from django.conf import settings
from django.core.management import call_command
from django.template import Context, Template
from PIL import Image

given, tags = json.load(sys.stdin)
settings.configure(
    INSTALLED_APPS=["sorl.thumbnail"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates"}],
    THUMBNAIL_DEBUG=True,
    **given,
)
if given.get("WITHOUT_DECODERS"):
    Image._getdecoder = None
django.setup()
call_command("migrate", verbosity=0)
for tag in tags:
    page = "{% load thumbnail %}{% thumbnail TAG as t %}{{ t.name }} {{ t.x }} {{ t.y }}"
    print(Template(page.replace("TAG", tag) + "{% endthumbnail %}").render(Context()))
