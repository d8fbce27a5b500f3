"""TinyDB's part in run.cjs: adds the rows that are given, and prints all."""

import json
import sys

from tinydb import TinyDB

with TinyDB("db.json") as db:
    db.insert_multiple(json.loads(sys.argv[1]))
    print(json.dumps([{**row, "id": row.doc_id} for row in db.all()]))
# As Python writes it, the file is ASCII, and so readable in any locale.
with open("db.json", "rb") as file:
    assert file.read().isascii()
