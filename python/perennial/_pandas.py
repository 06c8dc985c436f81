"""A table of pyarrow as a dataframe of pandas, where pyarrow alone would fail or lose digits."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas
    import pyarrow


def _without_views(kind: "pyarrow.DataType") -> "pyarrow.DataType":
    """pyarrow cannot give pandas a view that lies within another type, nor the unsigned keys of Polars."""
    import pyarrow
    from pyarrow import types

    def inner(field: "pyarrow.Field") -> "pyarrow.Field":
        return field.with_type(_without_views(field.type))

    if types.is_string_view(kind):
        return pyarrow.large_string()
    if types.is_binary_view(kind):
        return pyarrow.large_binary()
    if types.is_dictionary(kind):
        return pyarrow.dictionary(pyarrow.int32(), _without_views(kind.value_type), kind.ordered)
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        return pyarrow.large_list(inner(kind.value_field))
    if types.is_map(kind):
        return pyarrow.map_(inner(kind.key_field), inner(kind.item_field))
    return pyarrow.struct(map(inner, kind)) if types.is_struct(kind) else kind


def dataframe(table: "pyarrow.Table") -> "pandas.DataFrame":
    import pandas
    import pyarrow

    columns = [column.cast(_without_views(column.type)) for column in table.columns]
    frame = pyarrow.Table.from_arrays(columns, table.column_names).to_pandas()
    for at, column in enumerate(columns):
        # These would become floats.
        if pyarrow.types.is_integer(column.type) and column.null_count:
            name = str(column.type).capitalize().replace("Uint", "UInt")
            frame.isetitem(at, column.to_pandas(types_mapper={column.type: pandas.api.types.pandas_dtype(name)}.get))
    return frame
