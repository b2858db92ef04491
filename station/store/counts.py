"""Counting runs without reading or sorting them."""

from sqlalchemy import exists, func, select

from station.store.database import Store
from station.store.schema import runs
from station.store.selection import Selection


def has_runs(store: Store, selection: Selection) -> bool:
    with store.reading() as connection:
        return bool(connection.scalar(select(exists().where(selection.condition()))))


def count_runs(store: Store, selection: Selection) -> int:
    query = select(func.count()).select_from(runs).where(selection.condition())
    with store.reading() as connection:
        return connection.scalars(query).one()
