// Save a table as a CSV file, in which text stays text.

/**
 * A spreadsheet would run a text that starts like a formula, so it gets an apostrophe in front.
 * Where the semicolon parts the cells, as in much of Europe, one can start within the text too.
 */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const text = value.replace(/(^|[;\t\r\n])(?=\s*[=+\-@])/g, "$1'");
  return text && `"${text.replaceAll('"', '""')}"`;
}

function saveCsv(name, columns, rows) {
  const values = Object.values(columns);
  const lines = [Object.keys(columns), ...rows.map((row) => values.map((v) => csvCell(v[row])))];
  // Excel needs the byte order mark to read UTF-8.
  const parts = ["\ufeff", ...lines.map((cells) => `${cells.join(",")}\r\n`)];
  const href = URL.createObjectURL(new Blob(parts, { type: "text/csv" }));
  element("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
