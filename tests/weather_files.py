"""EPW files for tests."""

from datetime import datetime, timedelta

import numpy as np

COLUMNS = {"air": 6, "dew": 7, "infrared": 12, "ghi": 13, "dni": 14, "dhi": 15, "wind": 21, "cloud": 23}


def write_epw(path, hours, first=(2001, 1, 1), per_hour=1, site=(40, 0, 0), **columns):
    """Each column is a number, or has a value for each row."""
    lines = ["LOCATION,Test,,,,,{},{},{},0".format(*site), *["COMMENTS"] * 6, f"DATA PERIODS,1,{per_hour},Data"]
    for row in range(hours * per_hour):
        start = datetime(*first) + timedelta(hours=row // per_hour)
        fields = [1990 + start.month, start.month, start.day, start.hour + 1, *[0] * 31]
        for key, values in ({"air": 10, "infrared": 300, "wind": 2} | columns).items():
            fields[COLUMNS[key]] = values if np.isscalar(values) else values[row]
        lines.append(",".join(map(str, fields)))
    path.write_text("\r\n".join(lines))
    return {"file": str(path)}
