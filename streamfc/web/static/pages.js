// A list that the daemon gives a page at a time, with the buttons that turn it.

import { get } from "./api.js";
import { namesIn } from "./names.js";
import { el, setText, showLinks } from "./util.js";
import { count } from "./words.js";

export class Pages {
  // `source` has the `route`, the answer's `field`, the page's `size`, and functions for the `query`, a `row` (from
  // an item and its name), and the text if there is `none`, or a `whole` list, and any `note` to add. `turned` is told of a new page; by default the list just shows it.
  constructor(list, source, turned = () => this.refresh().catch(() => {})) {
    Object.assign(this, { list, source, turned, page: 0, asked: 0, query: "", status: el("span", "") });
    this.buttons = [["‹", "Previous page", -1], ["›", "Next page", 1]].map(([sign, label, move]) => {
      const button = Object.assign(el("button", "", sign), { type: "button", ariaLabel: label, title: label, hidden: true });
      button.addEventListener("click", () => this.turned((this.page = Math.max(this.page + move, 0))));
      return button;
    });
    this.status.role = "status";
    list.after(Object.assign(el("div", "pager", this.status, ...this.buttons), { id: `${list.id}-pager` }));
  }

  // Returns the answer, unless a later request has overtaken it. A new query starts at `page`, or at the first.
  async refresh(page) {
    const { route, field, size, query, row, none } = this.source;
    const [mine, fields] = [++this.asked, query()];
    this.page = page ?? (String(fields) === this.query ? this.page : 0);
    this.query = String(fields);
    const offset = this.page * size;
    const answer = await get(route, [...fields, ["offset", offset], ["limit", size]]);
    if (mine !== this.asked) return null;
    const [{ total }, found] = [answer, answer[field]];
    if (offset && offset >= total) return this.refresh(Math.max(Math.ceil(total / size) - 1, 0));
    const nameOf = namesIn(found.filter(({ series }) => series != null));
    showLinks(this.list, found.map((item) => row(item, item.series == null ? null : nameOf(item))));
    const range = total > size ? `${count(offset + 1)}–${count(offset + found.length)} of ${count(total)}` : this.source.whole?.(answer);
    setText(this.status, total ? [range, this.source.note?.(answer)].filter(Boolean).join(" · ") : none(answer));
    this.status.parentNode.classList.toggle("none", !total);
    for (const button of this.buttons) button.hidden = total <= size;
    this.buttons[0].disabled = !offset;
    this.buttons[1].disabled = offset + size >= total;
    return answer;
  }
}
