"""Usual titles of columns, most telling first, as `rows.word_of` gives them."""

import re

TIME = (
    *("time", "timestamp", "datetime", "date", "ds", "ts", "epoch", "unixtime"),
    *("datum", "zeit", "zeitstempel", "fecha", "period", "t", "year", "month", "quarter", "week", "day"),
)
SERIES = (
    *(
        "series",
        "seriesid",
        "seriesname",
        "uniqueid",
        "itemid",
        "name",
        "symbol",
        "ticker",
        "sensor",
        "sensorid",
    ),
    *("metric", "variable", "key", "id", "item", "tag", "device", "deviceid", "entityid"),
)
# These name the series only if some column must, and then do so before a status that would do as well.
MAY_NAME = ("label", "labels", "title", "host", "hostname", "service", "endpoint", "channel", "transaction")
VALUE = ("value", "values", "y", "val", "reading", "target", "wert", "valeur", "valor")
ROW_NUMBER = ("", "index", "id", "no", "nr", "row", "unnamed0", "indexlevel0")
# The parts of a time that may each have a column, in their order. "mm" is a month, or after an hour a minute.
PARTS = {
    "year": ("year", "yyyy", "yr", "yy", "jahr", "jaar", "año", "ano", "anno", "année", "annee"),
    "quarter": ("quarter", "qtr", "quartal", "trimestre"),
    "week": ("week", "wk", "isoweek", "kw", "woche"),
    "ordinal": ("doy", "dayofyear", "jday", "julianday"),
    "month": ("month", "mm", "mo", "mon", "mnth", "mn", "monat", "maand", "mes", "mese", "mois", "period"),
    "day": ("day", "dd", "dy", "da", "dayofmonth", "tag", "dag", "dia", "día", "giorno", "jour"),
    "hour": ("hour", "hh", "hr", "he", "hourending", "hourofday", "stunde", "uur", "hora", "ora", "heure"),
    "minute": ("minute", "mm", "min", "mn", "mi"),
    "second": ("second", "ss", "sec"),
}
# A title that holds one of these, such as open_time, is a time's if its numbers look like times.
HINTS_AT_TIME = re.compile(
    r"time|date|clock|stamp|epoch|unix|datum|zeit|fecha|yyyy|year|period|^(dt|data|index|x)$|(ts|at)$"
)
# Whole numbers under such a title may well name series.
HINTS_AT_SERIES = re.compile(
    r"(id|no|nr|nbr|number|code)$|store|shop|site|station|stn|meter|item|sku|device|sensor"
)
# How numbers look when they are times.
YEAR = r"(1[6-9]|2[01])\d\d"
COMPACT = rf"{YEAR}(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){{0,2}})?)?"
UNIX = r"1\d{9}(\d{3}){0,3}([.,]\d+)?"
