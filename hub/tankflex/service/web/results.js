// What control achieved, by month and by event, and how that was measured.

import { download, get, getSeldom, nowMs } from "./api.js";
import { h } from "./dom.js";
import { eventTimes, eventTitle } from "./events.js";
import { DAY_MS, duration, energy, money, month, percent, power } from "./format.js";
import { act, button, card, empty, figure, groupSelect, heading, note, table } from "./parts.js";

const EVENTS_A_PAGE = 15;
const peaks = (each) => each.peak_w != null && `${power(each.baseline_peak_w)} → ${power(each.peak_w)}`;
const MEASURES = [
  ["Peak cut", (each) => [h("strong", percent(each.peak_cut)), h("small", peaks(each))], "number"],
  ["Money saved", (each) => money(each.money_saved, each.currency), "number"],
  ["Comfort risk", (each) => percent(each.comfort_risk, 2), "number"],
];

export async function resultsPage(place) {
  const { group } = place;
  const offset = Math.max(0, parseInt(place.offset) || 0);
  const [{ months }, { events }, { groups }] = await Promise.all([
    getSeldom("results", { group, months: 24 }),
    get("events", { limit: EVENTS_A_PAGE, offset, begun: true }),
    getSeldom("groups"),
  ]);
  const shown = events.filter((event) => !group || event.group === group);
  const outcomes = await Promise.all(shown.map((event) => getSeldom(`events/${event.id}/results`)));
  const since = new Date(nowMs() - 91 * DAY_MS).toISOString();
  const save = button("Download 3 months", act(() => download("fleet/history.csv", { group, since }, "fleet.csv")));
  const top = heading("Results", "Measured power, against an estimated baseline.", groupSelect(groups, place), save);
  if (!months.length) return [top, h("section.card", empty("Results begin once heaters have reported."))];
  const turn = (text, to) => button(text, () => place.set({ offset: to }), "quiet");
  const pager = [
    offset > 0 && turn("Newer", Math.max(0, offset - EVENTS_A_PAGE)),
    events.length === EVENTS_A_PAGE && turn("Older", offset + EVENTS_A_PAGE),
  ];
  return [
    top,
    latest(months[0]),
    card("By month", null, monthTable(months)),
    card("By event", pager, outcomes.length ? eventTable(outcomes) : empty("No event has run.")),
    card(
      "Method",
      null,
      note(months[0].baseline_method),
      note(months[0].risk_method),
      note(
        "A peak is the highest mean over a clock quarter-hour, and a month's is the mean of its days' peaks. Money counts ",
        "energy prices alone. An event's money and risk include the three hours after it, when the held energy comes back.",
      ),
    ),
  ];
}

function latest(each) {
  const figures = h(
    ".figures",
    figure("Peak cut", percent(each.peak_cut), peaks(each), "lead"),
    figure("Money saved", money(each.money_saved, each.currency),
      each.cost == null ? "needs a tariff" : `on a bill of ${money(each.cost, each.currency)}`),
    figure("Comfort risk", percent(each.comfort_risk, 2), "of heater-hours"),
    figure("Energy", energy(each.energy_kwh), `over ${duration(each.watched_h * 3600)}`),
    each.would_hold_kwh > 0 && figure("Would have been held", energy(each.would_hold_kwh), "in watch-only mode"),
  );
  return card(month(each.month), null, figures);
}

function monthTable(months) {
  const more = [
    ["Highest peak", (each) => power(each.highest_w), "number wide"],
    ["Energy", (each) => energy(each.energy_kwh), "number wide"],
  ];
  return table("Months", [["Month", (each) => h("strong", month(each.month))], ...MEASURES, ...more], months);
}

function eventTable(outcomes) {
  const name = ({ event }) => [h("strong", eventTitle(event)), h("small", eventTimes(event))];
  const more = [
    ["Peak afterwards", (each) => power(each.rebound_peak_w), "number wide"],
    ["Energy put off", (each) => energy(each.baseline_kwh - each.energy_kwh), "number wide"],
  ];
  return table("Events", [["Event", name], ...MEASURES, ...more], outcomes);
}
