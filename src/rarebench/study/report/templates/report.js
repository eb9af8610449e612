// Sorts, filters and pages each table. A heading's data-order holds each row's place, or -1.
// A row is whether it is marked, and its texts.
const read = (tr) => [tr.className === "marked", Array.from(tr.cells, (td) => td.textContent)];

const write = ([marked, texts]) => {
  const tr = document.createElement("tr");
  tr.classList.toggle("marked", marked);
  for (const text of texts) tr.insertCell().textContent = text;
  return tr;
};

for (const sheet of document.querySelectorAll(".sheet")) {
  const find = (selector) => sheet.querySelector(selector);
  const body = find("tbody");
  const rows = Array.from(body.rows, read).concat(JSON.parse(find("script")?.textContent ?? "[]"));
  const pageRows = Number(sheet.dataset.page);
  const order = rows.map((_, i) => i);
  let texts = null;
  let start = 0;

  const matching = () => {
    const words = find("input")?.value.toLowerCase().match(/\S+/g);
    if (!words) return order;
    texts ??= rows.map(([, row]) => row.join(" ").toLowerCase());
    return order.filter((i) => words.every((word) => texts[i].includes(word)));
  };

  const show = (from) => {
    const kept = matching();
    const end = Math.min(from + pageRows, kept.length);
    start = from;
    body.replaceChildren(...kept.slice(start, end).map((i) => write(rows[i])));
    find(".scroll").scrollTop = 0;
    if (!find(".controls")) return;
    const [first, last, total] = [start + 1, end, kept.length].map((n) => n.toLocaleString("en"));
    find("[role=status]").textContent = end ? `Rows ${first} to ${last} of ${total}` : "No row matches";
    find(".previous").disabled = start === 0;
    find(".next").disabled = end === kept.length;
  };

  for (const heading of sheet.querySelectorAll("th")) {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      find("[aria-sort]")?.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const places = heading.dataset.order.split(",").map(Number);
      const key = (i) => (places[i] < 0 ? rows.length : sign * places[i]); // blanks go last
      order.sort((i, j) => key(i) - key(j));
      show(0);
    });
  }

  if (find(".controls")) {
    find(".controls").hidden = false;
    find(".previous").hidden = find(".next").hidden = rows.length <= pageRows;
    find("input").addEventListener("input", () => show(0));
    find(".previous").addEventListener("click", () => show(start - pageRows));
    find(".next").addEventListener("click", () => show(start + pageRows));
    show(0);
  }
}
