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

/** Required fields come first, then the other single ones, two to a row, then lists, and then those marked as last. */
function fieldsOf({ properties, required = [] }, old, definitions) {
  const names = Object.keys(properties).filter((name) => !ELSEWHERE.includes(name));
  const place = (name) => (required.includes(name) ? 0 : properties[name]["x-last"] ? 3 : properties[name].items ? 2 : 1);
  const at = (wanted) =>
    names
      .filter((name) => place(name) === wanted)
      .map((name) => fieldFor(name, properties[name], wanted === 0, old, definitions))
      .filter(Boolean);
  const inRows = (fields) => fields.flatMap((_, first) => (first % 2 ? [] : [forms.row(...fields.slice(first, first + 2))]));
  return [...at(0), ...inRows(at(1)), ...at(2), properties.from && forms.windowField(old), ...inRows(at(3))];
}

export const kindFields = ({ form }, old = {}) => [forms.remark(form.description), ...fieldsOf(form, old, form.$defs)];

export function kindChoice(kinds) {
  const options = Object.entries(kinds).map(([kind, { title }]) => [kind, title]);
  return forms.depending(forms.selectField("kind", "Kind", options), (kind) => kindFields(kinds[kind]));
}
