"""SQLite FTS5's side of the `search` benchmark, which starts this and reads what it prints.

Arguments: a file with a document a line, the number of rounds, and then each text that is typed.
"""

import json
import sqlite3
import statistics
import sys
import time

PAGE = "SELECT docs.* FROM words JOIN docs ON docs.id = words.rowid WHERE words MATCH ? ORDER BY {} LIMIT 50"


def milliseconds(work):
    start = time.perf_counter()
    work()
    return (time.perf_counter() - start) * 1000


def build(db):
    db.execute("CREATE VIRTUAL TABLE words USING fts5(title, body, content=docs, content_rowid=id, prefix='1 2 3')")
    db.execute("INSERT INTO words(words) VALUES ('rebuild')")
    db.commit()


def main(path, rounds, *texts):
    db = sqlite3.connect(":memory:")
    db.execute("CREATE TABLE docs (id INTEGER PRIMARY KEY, title TEXT, body TEXT, score INTEGER)")
    with open(path, encoding="utf-8") as lines:
        db.executemany("INSERT INTO docs VALUES (:id, :title, :body, :score)", map(json.loads, lines))
    queries = [" ".join(f'"{word}"*' for word in text.split()) for text in texts]

    def keystroke(order, query):
        def page():
            db.execute(PAGE.format(order), [query]).fetchall()

        return statistics.median(milliseconds(page) for _ in range(int(rounds)))

    report = {"version": sqlite3.sqlite_version, "build": milliseconds(lambda: build(db))}
    report["field"] = [keystroke("score DESC", query) for query in queries]
    report["title"] = [keystroke("docs.title", query) for query in queries]
    report["relevance"] = [keystroke("rank", query) for query in queries]
    count = "SELECT count(*) FROM words WHERE words MATCH ?"
    report["matches"] = [db.execute(count, [query]).fetchone()[0] for query in queries]
    json.dump(report, sys.stdout)


main(*sys.argv[1:])
