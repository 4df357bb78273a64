"""This test checks how a new SQLite file is laid out."""

from contextlib import closing

from strainwatch.storage.database import Database, parse_url


def test_only_a_new_file_for_many_channels_gets_large_pages(tmp_path):
    def page_size(name, channels):
        url = parse_url(f"sqlite:///{name}", tmp_path)
        with closing(Database(url, channels)) as database, database.reading() as connection:
            return connection.exec_driver_sql("PRAGMA page_size").scalar()

    assert [page_size("few", 16), page_size("few", 4000)] == [4096, 4096]
    assert [page_size("many", 4000), page_size("many", 0)] == [16_384, 16_384]
