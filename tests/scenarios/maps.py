"""Small synthetic OpenStreetMap files, drawn in metres east and north of one point."""

from xml.sax.saxutils import quoteattr

import pandas as pd

# A degree's length at 60 degrees north, from published tables of the WGS 84 ellipsoid.
EAST, NORTH = 55_800, 111_412


def lonlat(east, north):
    return 10 + east / EAST, 60 + north / NORTH


def places(column, **named):
    return pd.DataFrame([(name, *lonlat(*at)) for name, at in named.items()], columns=[column, "lon", "lat"])


def box(east, north, width, height):
    corners = [(east, north), (east + width, north), (east + width, north + height), (east, north + height)]
    return [*corners, corners[0]]


class Map:
    """Tags are written `key=value key=value`, with `~` for a space. Lines meet where they share a point."""

    def __init__(self):
        self.ids, self.node_tags, self.others, self.missing = {}, {}, [], set()

    def node(self, point, tags=""):
        self.node_tags[point] = tags or self.node_tags.get(point, "")
        return self.ids.setdefault(point, len(self.ids) + 1)

    def way(self, points, tags=""):
        return self._add("way", "".join(f'<nd ref="{self.node(point)}"/>' for point in points), tags)

    def relation(self, roles, tags):
        members = "".join(f'<member type="way" ref="{way}" role="{role}"/>' for way, role in roles.items())
        return self._add("relation", members, tags)

    def _add(self, kind, members, tags):
        number = 1000 + len(self.others)
        self.others.append(f'<{kind} id="{number}" version="1">{members}{_tags(tags)}</{kind}>')
        return number

    def write(self, folder):
        nodes = [
            '<node id="{}" version="1" lon="{:.7f}" lat="{:.7f}">{}</node>'.format(
                number, *lonlat(*point), _tags(self.node_tags[point])
            )
            for point, number in self.ids.items()
            if point not in self.missing
        ]
        others = sorted(self.others, key=lambda text: text.startswith("<relation"))
        path = folder / "town.osm"
        path.write_text("\n".join(['<osm version="0.6">', *nodes, *others, "</osm>"]), encoding="utf-8")
        return path


def _tags(text):
    pairs = (pair.replace("~", " ").split("=") for pair in text.split())
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in pairs)
