"use strict";
{
  const downloads = JSON.parse(document.getElementById("downloads").textContent);
  const collator = new Intl.Collator("en", { numeric: true });
  const toNumber = (text) => Number(text.replace("inf", "Infinity"));

  function sortBy(header) {
    const body = header.closest("table").tBodies[0];
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const compare = "number" in header.dataset ? (a, b) => toNumber(a) - toNumber(b) : collator.compare;
    const rows = Array.from(body.rows, (row) => ({ row, text: row.cells[header.cellIndex].textContent }));
    // Empty cells stay last in both directions.
    rows.sort((a, b) => !a.text - !b.text || sign * compare(a.text, b.text));
    body.replaceChildren(...rows.map(({ row }) => row));
    for (const other of header.parentElement.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }

  function download(name) {
    const link = document.createElement("a");
    // The byte-order mark tells Excel that the text is UTF-8.
    link.href = URL.createObjectURL(new Blob(["\ufeff", downloads[name]], { type: "text/csv" }));
    link.download = `${name}.csv`;
    link.click();
  }

  for (const header of document.querySelectorAll("th")) header.addEventListener("click", () => sortBy(header));
  for (const button of document.querySelectorAll(".download")) {
    button.addEventListener("click", () => download(button.dataset.table));
  }
}
