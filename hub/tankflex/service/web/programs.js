// Standing programs, and the events beside them.

import { get, getSeldom, isOperator, send } from "./api.js";
import { h } from "./dom.js";
import { eventsCard } from "./events.js";
import { count, number, percent, power, price } from "./format.js";
import * as forms from "./forms.js";
import { act, banner, button, card, chip, empty, heading, note } from "./parts.js";

const { numberField, row, selectField, textField, windowField } = forms;
const limitField = (old, hint) => numberField("limit_w", "Limit, in kW", old.limit_w, { per: 1000, required: true, hint });
const coldField = (old) =>
  numberField("extra_cold", "Extra cold water allowed, in %", old.extra_cold ?? 0.1, {
    per: 0.01,
    required: true,
    hint: "Beyond what households would get without control.",
  });
const priceField = (name, label, value, more) => numberField(name, label, value, { min: null, ...more });
const fileField = (old, label) => textField("file", label, old.file, { hint: "Optional. In the hub's folder inputs." });

const KINDS = {
  "peak-limit": {
    title: "Peak limit",
    about: "Keep the heaters' mean power in each quarter-hour under a limit. Comfort comes before the limit.",
    fields: (old) => [limitField(old, "0 holds all that comfort allows."), windowField(old)],
    summary: (program) => `Under ${power(program.limit_w)}`,
  },
  "comfort-budget": {
    title: "Comfort budget",
    about: "Plan each day's lowest peak that stays within a budget of cold water.",
    fields: (old) => [
      coldField(old),
      numberField("demand_charge_per_kw", "Demand charge per kW", old.demand_charge_per_kw, {
        hint: "Optional. With it, the hub plans for the lowest bill, and not the lowest peak.",
      }),
      windowField(old),
    ],
    summary: (each) => `The lowest ${each.demand_charge_per_kw ? "bill" : "peak"} for ${percent(each.extra_cold)} more cold water`,
  },
  tariff: {
    title: "Tariff",
    about: "Heat when energy is cheap. Prices that are pushed to the hub, or read from a file, override those here.",
    fields: (old) => [
      row(priceField("base_per_kwh", "Usual price per kWh", old.base_per_kwh), textField("currency", "Currency", old.currency)),
      forms.listField("windows", "price period", old.windows ?? [], (each) => [
        priceField("per_kwh", "Price per kWh", each.per_kwh, { required: true }),
        windowField(each),
      ]),
      row(coldField(old), fileField(old, "File of prices")),
    ],
    summary: ({ base_per_kwh, currency, windows, file }) =>
      [
        base_per_kwh == null ? "No usual price" : price(base_per_kwh, currency),
        windows.length && count(windows.length, "price period"),
        file && `prices from ${file}`,
      ].filter(Boolean).join(", "),
  },
  "site-limit": {
    title: "Site limit",
    about: "Keep a whole building under a limit. Its meter's readings must be pushed to the hub.",
    fields: (old) => [limitField(old, "For the whole site, heaters included."), windowField(old)],
    summary: (program) => `The site under ${power(program.limit_w)}`,
  },
  regulation: {
    title: "Regulation",
    about: "Follow a grid operator's regulation signal, which is pushed to the hub or replayed from a file.",
    fields: (old) => [
      row(
        numberField("band_w", "Bid at most, in kW", old.band_w, { per: 1000, hint: "Empty is the widest that is safe." }),
        selectField("baseline", "Around", [["own", "Its own baseline"], ["uncontrolled", "The uncontrolled load"]], old.baseline),
      ),
      fileField(old, "File of signals"),
      windowField(old),
    ],
    summary: (program) => (program.band_w == null ? "The widest safe band" : `Up to ±${power(program.band_w)}`),
  },
  droop: {
    title: "Droop",
    about: "Have devices shed by themselves as the grid's frequency falls. It must be switched on in each device.",
    fields: (old) => [
      row(
        selectField("nominal_hz", "Grid", [[50, "50 Hz"], [60, "60 Hz"]], old.nominal_hz),
        numberField("start_hz", "Starts at a fall of, in Hz", old.start_hz ?? 0.2, { required: true }),
        numberField("full_hz", "Complete at, in Hz", old.full_hz ?? 0.8, { required: true }),
      ),
      windowField(old),
    ],
    summary: (each) => `From ${number(each.nominal_hz - each.start_hz, 2)} to ${number(each.nominal_hz - each.full_hz, 2)} Hz`,
  },
  "watch-only": {
    title: "Watch-only",
    about: "Learn, and show what the other programs would do, but never open a relay.",
    fields: () => [],
    summary: () => "No relay is opened",
  },
};

export async function programsPage() {
  const [{ programs }, { events }, { groups }] = await Promise.all([
    get("programs"),
    get("events", { limit: 50 }),
    getSeldom("groups"),
  ]);
  const add = isOperator() && button("Add a program", () => askProgram(groups), "primary");
  const list = h("ul.programs", programs.map((each) => programLine(each, groups)));
  return [
    heading("Programs", "A change takes effect at once.", add),
    card("Standing programs", null, programs.length ? list : empty("No programs yet, so the hub only learns.")),
    eventsCard(events, groups),
  ];
}

function hoursText({ from, to, days }) {
  const names = { "mon,tue,wed,thu,fri": "weekdays", "sat,sun": "weekends", [forms.DAYS]: "every day" };
  const hours = from === "00:00" && to === "24:00" ? "all day" : `${from} to ${to}`;
  return `${hours}, ${names[days] ?? days.map(forms.dayName).join(", ")}`;
}

function programLine({ id, program, problem, hours }, groups) {
  const { title, summary } = KINDS[program.kind];
  const [name, path] = [program.name || title, `programs/${id}`];
  const score = hours.findLast((hour) => hour.score != null)?.score;
  const words = [summary(program), program.days && hoursText(program), program.group ?? "all heaters"];
  const [verb, done] = program.enabled ? ["Pause", "Paused."] : ["Resume", "Resumed."];
  const remove = () => forms.confirm(`Remove ${name}?`, "It stops at once.", "Remove", () => send("DELETE", path), "Removed.");
  const actions = [
    button("Edit", () => askProgram(groups, id, program), "plain", `Edit ${name}`),
    button(verb, act(() => send("PUT", path, { ...program, enabled: !program.enabled }), done), "plain", `${verb} ${name}`),
    button("Remove", remove, "wary", `Remove ${name}`),
  ];
  return h(
    "li",
    h(
      "",
      h(".chips", h("strong", name), program.name && chip(title), chip(...(program.enabled ? ["On", "main"] : ["Paused"]))),
      note(words.filter(Boolean).join(" · "), score != null && ` · last hour's score ${number(score, 2)}`, " · id ", h("code", id)),
      problem && banner("alarm", problem),
    ),
    isOperator() && h(".actions", actions),
  );
}

async function freeId(kind) {
  const taken = new Set((await get("programs")).programs.map(({ id }) => id));
  let id = kind;
  for (let copy = 2; taken.has(id); copy++) id = `${kind}-${copy}`;
  return id;
}

/** What the dialog has no field for stays as it was. */
function askProgram(groups, id, old = {}) {
  const own = (kind) => [forms.remark(KINDS[kind].about), ...KINDS[kind].fields(old)];
  const kinds = Object.entries(KINDS).map(([kind, { title }]) => [kind, title]);
  const fields = [
    id ? own(old.kind) : forms.depending(selectField("kind", "Kind", kinds), own),
    row(textField("name", "Name", old.name), forms.groupField(groups, old.group)),
  ];
  forms.ask(id ? `Edit ${old.name || KINDS[old.kind].title}` : "Add a program", fields, "Save", async (values) => {
    await send("PUT", `programs/${id ?? (await freeId(values.kind))}`, forms.withoutNulls({ ...old, ...values }));
    return "Saved.";
  });
}
