// Finds rows by name in a long table. Without scripts the folded tables still hold them all.
const MOST_FOUND = 50;

for (const listing of document.querySelectorAll(".folded")) {
  const search = listing.querySelector(".search");
  const rows = [...listing.querySelectorAll("tbody tr")];
  const names = rows.map((row) => (row.querySelector(".name") ?? row).textContent.toLowerCase());
  const found = listing.querySelector(".scrolls").cloneNode(true);
  found.hidden = true;
  found.querySelector("tbody").replaceChildren();
  search.append(found);
  search.hidden = false;

  search.querySelector("input").addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    const exact = rows.filter((_, i) => wanted && names[i] === wanted);
    const partial = rows.filter((_, i) => wanted && names[i] !== wanted && names[i].includes(wanted));
    const matches = [...exact, ...partial];
    const shown = matches.slice(0, MOST_FOUND);
    found.querySelector("tbody").replaceChildren(...shown.map((row) => row.cloneNode(true)));
    found.hidden = !shown.length;
    const cut = matches.length > shown.length ? `; the first ${MOST_FOUND} are shown` : "";
    search.querySelector("output").value = wanted ? `${matches.length} found${cut}.` : "";
  });
}
