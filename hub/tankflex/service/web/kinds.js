// The dialog's fields for a kind of program or event, built from the JSON Schema of its form.

import * as forms from "./forms.js";

const ELSEWHERE = ["kind", "name", "group", "enabled", "from", "to", "days"];
// By the end of a key: the unit that people see, and how many of the API's unit make one of it.
const UNITS = { w: ["kW", 1000], hz: ["Hz", 1], s: ["seconds", 1] };

function fieldFor(name, described, required, old, definitions) {
  const schema = { ...described, ...described.anyOf?.[0] };
  const [unit, per] = schema["x-share"] ? ["%", 0.01] : (UNITS[name.split("_").at(-1)] ?? []);
  const label = unit ? `${schema.title}, in ${unit}` : schema.title;
  const [value, hint] = [old[name] ?? schema.default, schema.description];
  const inner = (reference) => definitions[reference.split("/").at(-1)];
  if (schema.enum) return forms.selectField(name, label, schema.enum.map((each) => [each, each]), value, hint);
  if (schema.type === "boolean") return forms.selectField(name, label, [[false, "No"], [true, "Yes"]], value, hint);
  if (schema.type === "string") return forms.textField(name, label, value, { hint, required });
  if (["number", "integer"].includes(schema.type)) return forms.numberField(name, label, value, { hint, required, per, min: null });
  if (schema.items?.$ref) return forms.listField(name, schema.title, value ?? [], (each) => fieldsOf(inner(schema.items.$ref), each, definitions));
  return null;
}

/** What the form requires comes first, and the rest two to a row. */
function fieldsOf({ properties, required = [] }, old, definitions) {
  const names = Object.keys(properties).filter((name) => !ELSEWHERE.includes(name));
  const build = (name) => fieldFor(name, properties[name], required.includes(name), old, definitions);
  const isWide = (name) => required.includes(name) || properties[name].type === "array";
  const narrow = names.filter((name) => !isWide(name)).map(build).filter(Boolean);
  const rows = narrow.flatMap((_, place) => (place % 2 ? [] : [forms.row(...narrow.slice(place, place + 2))]));
  const wide = (wanted) => names.filter((name) => isWide(name) && required.includes(name) === wanted).map(build);
  return [...wide(true), ...rows, ...wide(false), properties.from && forms.windowField(old)];
}

export const kindFields = ({ form }, old = {}) => [forms.remark(form.description), ...fieldsOf(form, old, form.$defs)];

export function kindChoice(kinds) {
  const options = Object.entries(kinds).map(([kind, { title }]) => [kind, title]);
  return forms.depending(forms.selectField("kind", "Kind", options), (kind) => kindFields(kinds[kind]));
}
