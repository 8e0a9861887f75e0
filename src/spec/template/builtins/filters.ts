import { define, table, type Table } from "../python/signature.js";
import { isUndefined, truthy } from "../python/values.js";
import { ENCODING_FILTERS } from "./encoding-filters.js";
import { createListFilters, type Services } from "./list-filters.js";
import { NUMBER_FILTERS } from "./number-filters.js";
import { TEXT_FILTERS } from "./text-filters.js";

const withDefault = define("value default_value? boolean?", (value, otherwise = "", ifFalse) =>
  isUndefined(value) || (truthy(ifFalse) && !truthy(value)) ? otherwise : value,
);

/** Every filter that a template may use. */
export function createFilters(services: Services): Table {
  return table({
    default: withDefault,
    d: withDefault,
    ...TEXT_FILTERS,
    ...NUMBER_FILTERS,
    ...ENCODING_FILTERS,
    ...createListFilters(services),
  });
}
