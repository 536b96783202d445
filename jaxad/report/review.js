// Lets the reader mark events and add missed faults, and saves the file that `jaxad update` reads.
// Users' text reaches the page only as text nodes and attribute values, never as HTML.
//
// The report's data, from review.py. A place on the timeline, x, is in milliseconds since 1970, or
// without times is a sample's position.
//   events    [start, end, unit, causes, first sample, last sample] for each, by its number
//   rows      [cells, range to zoom to, numbers of its events, is it part of the row above]
//   units     their names in the order of the timeline's lanes, or null
//   coverage  for each lane, {step, stretches}: where it has samples
//   clock     {isUtc, decimals} if the samples have times, or else null
//   ids       otherwise their ids in runs: [text before, first number, text after, length]
//   key       tells this report from any other
//   file, advice, command   the name to save under, and what to do next
const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("review-data").textContent);

const ROWS_ON_A_PAGE = 100; // more would be slow to draw
const MOST_SUGGESTED_IDS = 3000; // likewise
const REAL = "1";
const FALSE = "0";
const UNDECIDED = "";
const CHOICES = [[REAL, "real"], [FALSE, "false"], [UNDECIDED, "undecided"]];

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function labelled(element, label) {
  element.setAttribute("aria-label", label);
  return element;
}

const count = (number, thing) => `${number.toLocaleString("en")} ${thing}${number === 1 ? "" : "s"}`;

// ---- The review, which the browser keeps between visits

const STORAGE_KEY = `jaxad review ${report.key}`;
const emptyReview = () => ({ marks: {}, notes: {}, missed: [], saves: 0, hasChanges: false });
let isStored = true;
let review = loadReview();

function loadReview() {
  try {
    return JSON.parse(localStorage.getItem(STORAGE_KEY)) ?? emptyReview();
  } catch {
    return emptyReview(); // a notebook's frame, or a strict browser, has no storage
  }
}

function storeReview() {
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify(review));
    isStored = true;
  } catch {
    isStored = false;
  }
  showMarks();
}

function noteChange() {
  review.hasChanges = true;
  storeReview();
}

function setForEach(values, numbers, value) {
  for (const number of numbers) values[number] = value;
  noteChange();
}

// What all these events have, or null if they differ.
function sharedBy(values, numbers) {
  const distinct = new Set(numbers.map((number) => values[number] ?? ""));
  return distinct.size === 1 ? [...distinct][0] : null;
}

const eventNumbers = report.events.map((_, index) => index + 1);
const markedAs = (mark) => eventNumbers.filter((number) => (review.marks[number] ?? "") === mark);

// ---- Marking events, in their list and below their close-ups

const table = document.querySelector(".events table");
const numbersOfMarking = new WeakMap();
let markingsMade = 0;
let page = 0;

function makeMarking(numbers) {
  const others = numbers.length > 1 ? ` and ${count(numbers.length - 1, "other")}` : "";
  const subject = `event ${numbers[0]}${others}`;
  const name = `mark-${markingsMade++}`;
  const choices = CHOICES.map(([value, word]) => {
    const onchange = () => setForEach(review.marks, numbers, value);
    return make("label", {}, make("input", { type: "radio", name, value, onchange }), ` ${word}`);
  });
  const note = labelled(make("textarea", { rows: 1 }), `Note on ${subject}`);
  note.oninput = () => setForEach(review.notes, numbers, note.value);
  const marking = make("div", { className: "marking" }, ...choices, note);
  if (others) marking.prepend(`All ${numbers.length} events:`);
  marking.setAttribute("role", "group");
  numbersOfMarking.set(marking, numbers);
  return labelled(marking, `Review of ${subject}`);
}

function makeRow([cells, [start, end], numbers, isMember]) {
  const headings = table.tHead.rows[0].cells;
  const facts = make("tr", { tabIndex: 0 }, make("th", { className: "row", scope: "row" }, `${numbers[0]}`));
  cells.forEach((cell, column) => {
    const isWords = headings[column + 1].classList.contains("row");
    facts.append(make("td", { className: isWords ? "words" : "" }, cell));
  });
  Object.assign(facts.dataset, { start, end });
  const controls = make("tr", {}, make("td"), make("td", { colSpan: cells.length }, makeMarking(numbers)));
  return make("tbody", { className: isMember ? "member" : "" }, facts, controls);
}

function showPage(wanted) {
  const rows = report.rows.filter(([, , , isMember]) => !isMember || byId("members").checked);
  const lastPage = Math.ceil(rows.length / ROWS_ON_A_PAGE) - 1;
  page = Math.min(wanted, lastPage);
  const shown = rows.slice(page * ROWS_ON_A_PAGE, (page + 1) * ROWS_ON_A_PAGE);
  table.replaceChildren(table.tHead, ...shown.map(makeRow));
  table.parentElement.scrollTop = 0;
  byId("paging").hidden = lastPage === 0;
  byId("page").textContent = `Page ${page + 1} of ${lastPage + 1}`;
  byId("previous").disabled = page === 0;
  byId("next").disabled = page === lastPage;
  showMarks();
}

function showMarks() {
  for (const marking of document.querySelectorAll(".marking")) {
    const numbers = numbersOfMarking.get(marking);
    const mark = sharedBy(review.marks, numbers);
    for (const radio of marking.querySelectorAll("input")) radio.checked = radio.value === mark;
    marking.closest("tbody")?.setAttribute("data-mark", mark ?? UNDECIDED);
    const text = sharedBy(review.notes, numbers);
    const note = marking.querySelector("textarea");
    note.placeholder = text === null ? "Its events have different notes" : "Note";
    if (note.value !== (text ?? "")) note.value = text ?? "";
  }
  byId("progress").textContent = describeProgress();
  byId("rest").disabled = markedAs(UNDECIDED).length === 0;
}

function describeProgress() {
  const real = markedAs(REAL).length;
  const wrong = markedAs(FALSE).length;
  const events = count(eventNumbers.length, "event");
  const sentences = [`${(real + wrong).toLocaleString("en")} of ${events} reviewed: ${real} real, ${wrong} false.`];
  if (review.missed.length) sentences.push(`${count(review.missed.length, "missed fault")}.`);
  if (review.hasChanges) {
    sentences.push(isStored ? "Not saved yet." : "Not saved yet, and this browser does not keep it.");
  } else if (review.saves) {
    const renamed = review.saves > 1 ? ", to which the browser may have added a number" : "";
    sentences.push(`Saved as ${report.file}${renamed}.`);
  }
  return sentences.join(" ");
}

function setUpMarking() {
  for (const place of document.querySelectorAll("[data-event]")) {
    const row = report.rows.find(([, , numbers]) => numbers[0] === Number(place.dataset.event));
    place.append(makeMarking(row[2]));
  }
  byId("members-choice").hidden = !report.rows.some(([, , , isMember]) => isMember);
  byId("members").onchange = () => showPage(page);
  byId("previous").onclick = () => showPage(page - 1);
  byId("next").onclick = () => showPage(page + 1);
  byId("rest").onclick = () => {
    const rest = markedAs(UNDECIDED);
    const question = `Mark ${count(rest.length, "undecided event")} as false? The model learns them as healthy.`;
    if (confirm(question)) setForEach(review.marks, rest, FALSE);
  };
  showPage(0);
}

// ---- The ends of a missed fault: {text, x}, as it is saved and on the timeline

class Mistake extends Error {
  constructor(field, message) {
    super(message);
    this.field = field;
  }
}

const TIME = /^(\d{4})-(\d\d?)-(\d\d?)(?:[T ]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?)? *(Z|UTC|([+-])(\d\d):?([0-5]\d))?$/i;
const TO_SECONDS = "2024-05-01T10:00:00".length;
const MINUTE = 60_000; // milliseconds

// As in any file of ranges, an end without seconds lasts through its minute, and a date its day.
function parseTime(field, typed) {
  const example = textAt(report.coverage[0].stretches[0][0]);
  const mistake = new Mistake(field, `Write the ${field} as a date and time, such as ${example}.`);
  const parts = TIME.exec(typed);
  if (!parts) throw mistake;
  const [, year, month, day, hour, minute, second, fraction, zone, sign, zoneHours, zoneMinutes] = parts;
  if (zone && !report.clock.isUtc) {
    throw new Mistake(field, `The data has no time zone, so write the ${field} without one.`);
  }
  const unwritten = field === "end" ? ["23", "59", "59"] : ["00", "00", "00"];
  const clock = [hour, minute, second].map((part, place) => (part ?? unwritten[place]).padStart(2, "0"));
  const written = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}T${clock.join(":")}`;
  const date = new Date(`${written}Z`);
  if (!date.toJSON()?.startsWith(written)) throw mistake; // such as 30 February

  const offset = sign ? Number(`${sign}1`) * (60 * zoneHours + Number(zoneMinutes)) : 0;
  const whole = new Date(date - offset * MINUTE);
  const digits = (fraction ?? "").padEnd(report.clock.decimals, field === "end" && !second ? "9" : "0");
  const ending = `${digits && "."}${digits}${report.clock.isUtc ? "Z" : ""}`;
  const text = whole.toISOString().slice(0, TO_SECONDS) + ending;
  return { text, x: whole.getTime() + 1000 * Number(`0.${digits}`) };
}

let unpackedIds;

function allIds() {
  unpackedIds ??= report.ids.flatMap(([before, first, after, length]) =>
    Array.from({ length }, (_, step) => (first === null ? before : `${before}${first + step}${after}`)),
  );
  return unpackedIds;
}

function parseId(field, typed) {
  const ids = allIds();
  const x = ids.indexOf(typed);
  if (x < 0) throw new Mistake(field, `No sample has the id "${typed}". They go from ${ids[0]} to ${ids.at(-1)}.`);
  if (ids.lastIndexOf(typed) !== x) throw new Mistake(field, `Several samples have the id "${typed}".`);
  return { text: typed, x };
}

// What the reader would type for a place on the timeline.
function textAt(x) {
  if (!report.clock) return allIds()[Math.min(Math.max(x, 0), allIds().length - 1)];
  const text = new Date(x).toISOString().replace("T", " ");
  return report.clock.decimals ? text.replace("Z", "") : text.slice(0, TO_SECONDS);
}

function holdsSamples({ step, stretches }, start, end) {
  return stretches.some(([first, last]) => {
    const from = Math.max(start, first);
    const next = step ? first + step * Math.ceil((from - first) / step) : from;
    return next <= Math.min(end, last);
  });
}

// ---- Missed faults

const form = byId("missed-form");
const fields = form.elements;

function readMissedFault() {
  if (report.units && fields.unit.value === "") throw new Mistake("unit", "Choose the unit.");
  const lane = Number(fields.unit.value);
  const [start, end] = ["start", "end"].map((field) => {
    const typed = fields[field].value.trim();
    if (!typed) throw new Mistake(field, `Give the fault's ${field}.`);
    return report.clock ? parseTime(field, typed) : parseId(field, typed);
  });
  if (end.x < start.x) throw new Mistake("end", "The end is before the start.");
  const coverage = report.coverage[lane];
  if (!holdsSamples(coverage, start.x, end.x)) {
    const whose = report.units ? `Unit ${report.units[lane]}` : "The data";
    const extent = `${textAt(coverage.stretches[0][0])} to ${textAt(coverage.stretches.at(-1)[1])}`;
    throw new Mistake("start", `${whose} has no sample in that range. It goes from ${extent}.`);
  }
  return { lane, start, end, note: fields.note.value };
}

// Returns whether the form held a fault that could be added.
function addMissedFault() {
  for (const field of fields) field.removeAttribute("aria-invalid");
  byId("missed-problem").textContent = "";
  try {
    review.missed.push(readMissedFault());
  } catch (mistake) {
    if (!(mistake instanceof Mistake)) throw mistake;
    byId("missed-problem").textContent = mistake.message;
    fields[mistake.field].setAttribute("aria-invalid", "true");
    fields[mistake.field].focus();
    return false;
  }
  for (const name of ["start", "end", "note"]) fields[name].value = "";
  noteChange();
  showMissedFaults();
  return true;
}

function makeMissedItem(fault, index) {
  const subject = `missed fault ${index + 1}`;
  const note = make("textarea", { rows: 1, placeholder: "Note", value: fault.note });
  note.oninput = () => {
    fault.note = note.value;
    noteChange();
  };
  const remove = make("button", { type: "button" }, "Remove");
  remove.onclick = () => {
    review.missed.splice(index, 1);
    noteChange();
    showMissedFaults();
    fields.start.focus();
  };
  const ends = [fault.start, fault.end].map(({ text }) => (report.clock ? text.replace("T", " ") : text));
  const unit = report.units ? `${report.units[fault.lane]}: ` : "";
  const range = make("span", {}, `${unit}${ends.join(" to ")}`);
  return make("li", {}, range, labelled(note, `Note on ${subject}`), labelled(remove, `Remove ${subject}`));
}

function showMissedFaults() {
  byId("missed-list").replaceChildren(...review.missed.map(makeMissedItem));
  drawMissedFaults();
}

function setUpMissedForm() {
  if (report.units) {
    const options = report.units.map((name, lane) => new Option(name, lane));
    options.sort((one, other) => one.text.localeCompare(other.text, "en", { numeric: true }));
    fields.unit.append(...(options.length > 1 ? [new Option("", ""), ...options] : options));
  }
  fields.unit.parentElement.hidden = !report.units;
  const kindOfEnds = report.clock ? "time" : "id";
  for (const field of ["start", "end"]) {
    byId(`${field}-label`).append(report.clock?.isUtc ? " time (UTC)" : ` ${kindOfEnds}`);
    fields[field].placeholder = report.clock ? "YYYY-MM-DD hh:mm" : "";
  }
  const idCount = report.ids?.reduce((sum, [, , , length]) => sum + length, 0);
  if (idCount <= MOST_SUGGESTED_IDS) byId("ids").append(...allIds().map((id) => new Option("", id)));
  form.onsubmit = (submission) => {
    submission.preventDefault();
    addMissedFault();
  };
  byId("drag").onclick = () => setPicking(byId("drag").getAttribute("aria-pressed") === "false");
  document.addEventListener("picked", ({ detail }) => takePicked(detail));
}

// ---- The timeline, whose parts charts.py names

function partsNamed(name) {
  return Bokeh.documents.flatMap((each) => [...each.all_models]).filter((model) => model.name === name);
}

function drawMissedFaults() {
  for (const source of partsNamed("missed")) {
    const faults = review.missed.filter(({ lane }) => lane === source.tags[0]);
    source.data = { left: faults.map(({ start }) => start.x), right: faults.map(({ end }) => end.x) };
  }
}

// While the reader picks, a drag over the timeline selects instead of zooming.
function setPicking(isPicking) {
  byId("drag").setAttribute("aria-pressed", isPicking);
  for (const tool of partsNamed(isPicking ? "pick" : "zoom")) tool.active = true;
  if (isPicking) form.closest("section").querySelector("figure").scrollIntoView({ block: "nearest" });
}

function takePicked({ lane, start, end }) {
  if (report.units) fields.unit.value = lane;
  fields.start.value = textAt(Math.round(start));
  fields.end.value = textAt(Math.round(end));
  setTimeout(() => setPicking(false)); // once the tool has finished its drag
  fields.note.focus();
}

// ---- The file

// A spreadsheet would run these. Reading the review takes one apostrophe off them again.
const FORMULA = /^'*[ \n]*[=+\-@\t\r]/;
const BYTE_ORDER_MARK = "\ufeff"; // without it, Excel misreads UTF-8

function formatCell(cell) {
  const text = FORMULA.test(cell ?? "") ? `'${cell}` : `${cell ?? ""}`;
  return /[\s",;|]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function formatReview() {
  const events = report.events.map(([start, end, unit, causes, first_sample, last_sample], index) => {
    const event = index + 1;
    const real = review.marks[event];
    return { start, end, unit, real, note: review.notes[event], event, causes, first_sample, last_sample };
  });
  const missed = review.missed.map(({ lane, start, end, note }) => {
    const places = report.clock ? {} : { first_sample: start.x, last_sample: end.x };
    return { start: start.text, end: end.text, unit: report.units?.[lane], real: REAL, note, ...places };
  });
  const units = report.units ? ["unit"] : [];
  const columns = ["start", "end", ...units, "real", "note", "event", "causes", "first_sample", "last_sample"];
  const rows = [...events, ...missed].map((row) => columns.map((column) => formatCell(row[column])));
  return BYTE_ORDER_MARK + [columns, ...rows].map((cells) => `${cells.join(",")}\r\n`).join("");
}

function saveReview() {
  const hasUnaddedFault = fields.start.value || fields.end.value;
  if (hasUnaddedFault && !addMissedFault()) return;
  const file = new Blob([formatReview()], { type: "text/csv" });
  make("a", { href: URL.createObjectURL(file), download: report.file }).click();
  review.saves += 1;
  review.hasChanges = false;
  storeReview();
}

// ---- The start

function showReview() {
  showMarks();
  showMissedFaults();
}

if (table) setUpMarking();
setUpMissedForm();
byId("advice").textContent = report.advice;
byId("command").textContent = report.command;
byId("save").onclick = saveReview;
byId("clear").onclick = () => {
  if (!confirm("Remove all marks, notes and missed faults?")) return;
  review = { ...emptyReview(), saves: review.saves };
  noteChange();
  showReview();
};
addEventListener("storage", ({ key }) => {
  if (key !== STORAGE_KEY) return;
  review = loadReview(); // the same report is open in another tab
  showReview();
});
addEventListener("beforeunload", (leaving) => {
  if (review.hasChanges && !isStored) leaving.preventDefault();
});
document.addEventListener("drawn", drawMissedFaults);
byId("review").hidden = false;
showReview();
