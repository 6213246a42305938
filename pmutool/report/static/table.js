// A table that sorts and filters any number of rows, and puts one page of them into the document.

const PAGE_ROWS = 15;
const collator = new Intl.Collator("en", { numeric: true });
const count = (number) => number.toLocaleString("en");

/** Return the values of a column that `_column` in index.py wrote. */
const columnValues = (column) =>
  column.texts ? column.places.map((place) => column.texts[place]) : column;

/**
 * A column has a title and values, and perhaps: `show`, from a value and its row to a cell's
 * content; `look`, a class for its cells; `choice`, the words for no filter in a list of its values;
 * `hidden`, if it only serves to filter.
 * `onRow` may add to the element of a row. `saved` has the values of each column of the CSV file.
 */
class Table {
  constructor(section, options) {
    const { columns, length, noun, alsoSearched = [], onFilter = () => {}, onRow, saved } = options;
    Object.assign(this, { noun, onFilter, onRow, page: 0 });
    this.columns = columns.filter((column) => !column.hidden);
    this.order = Array.from({ length }, (_, row) => row);
    this.searched = [...columns.map((each) => each.values), ...alsoSearched].filter(
      (v) => typeof v[0] === "string",
    );
    this.search = element("input", {
      type: "search",
      placeholder: `Search the ${noun}`,
      ariaLabel: `Search the ${noun}`,
    });
    this.search.oninput = () => this.filter();
    this.choices = columns
      .filter((column) => column.choice)
      .flatMap((column) => this.#choice(column));
    this.headings = this.columns.map((column) => this.#heading(column));
    this.body = element("tbody");
    this.position = element("output");
    this.turns = [
      ["Previous", -1],
      ["Next", 1],
    ].map(([label, step]) =>
      element("button", { onclick: () => this.#show(this.page + step) }, label),
    );
    const head = element("thead", {}, element("tr", {}, ...this.headings));
    section.append(
      element(
        "div",
        { className: "controls" },
        this.search,
        ...this.choices.map((each) => each.select),
        element("button", { onclick: () => saveCsv(section.id, saved, this.rows) }, "Save as CSV"),
      ),
      element("div", { className: "scroll" }, element("table", {}, head, this.body)),
      element("div", { className: "pager" }, this.position, ...this.turns),
    );
    this.filter();
  }

  #choice({ title, values, choice }) {
    const texts = [...new Set(values)].filter(Boolean).sort(collator.compare);
    if (!texts.length) return [];
    const select = element("select", { ariaLabel: title, onchange: () => this.filter() });
    for (const text of [choice, ...texts]) select.append(element("option", {}, text));
    return [{ select, values, texts }];
  }

  #heading(column) {
    const heading = element("th", { className: column.look === "number" ? "number" : "" });
    heading.append(element("button", { onclick: () => this.#sort(column, heading) }, column.title));
    return heading;
  }

  /** Sort by a column, the other way round the second time. Empty cells come last. */
  #sort({ values }, heading) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const each of this.headings) each.removeAttribute("aria-sort");
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    let keys = values;
    if (typeof values[0] === "string") {
      const ranks = new Map(
        [...new Set(values)].sort(collator.compare).map((text, rank) => [text, rank]),
      );
      keys = values.map((text) => (text ? ranks.get(text) : null));
    }
    this.order.sort(
      (a, b) => (keys[a] === null) - (keys[b] === null) || sign * (keys[a] - keys[b]),
    );
    const kept = new Set(this.rows);
    this.rows = this.order.filter((row) => kept.has(row));
    this.#show(0);
  }

  /** Keep the rows that match every choice, and have every word of the search somewhere. */
  filter() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const chosen = this.choices.filter(({ select }) => select.selectedIndex > 0);
    const wanted = chosen.map(({ select, texts }) => texts[select.selectedIndex - 1]);
    const textOf = (row) =>
      this.searched
        .map((values) => values[row])
        .join("\n")
        .toLowerCase();
    if (words.length) this.texts ??= Array.from(this.order, (_, row) => textOf(row));
    this.rows = this.order.filter(
      (row) =>
        chosen.every(({ values }, k) => values[row] === wanted[k]) &&
        words.every((word) => this.texts[row].includes(word)),
    );
    this.#show(0);
    this.onFilter(this.rows);
  }

  #show(page) {
    const [first, total] = [page * PAGE_ROWS, this.rows.length];
    const rows = this.rows.slice(first, first + PAGE_ROWS);
    const cell = ({ values, show = String, look = "" }, row) => {
      const content = values[row] === null || values[row] === "" ? "" : show(values[row], row);
      return element("td", { className: look }, ...[content].flat());
    };
    this.page = page;
    const lines = rows.map((row) => element("tr", {}, ...this.columns.map((c) => cell(c, row))));
    lines.forEach((line, k) => this.onRow?.(line, rows[k]));
    this.body.replaceChildren(...lines);
    const among = total < this.order.length ? ` that match, among ${count(this.order.length)}` : "";
    this.position.textContent = total
      ? `${count(first + 1)} to ${count(first + rows.length)} of ${count(total)} ${this.noun}${among}`
      : `No ${this.noun} match.`;
    this.turns[0].disabled = page === 0;
    this.turns[1].disabled = first + PAGE_ROWS >= total;
  }
}
