/** Shows the value under the pointer, for every chart of the page that carries its spots. It is set as text. */
export const HOVER = `
if (window.tunebookHover) return;
const tip = (window.tunebookHover = document.createElement("div"));
const [ring, label] = [document.createElement("div"), document.createElement("div")];
tip.style.cssText = "position:fixed;z-index:9999;pointer-events:none;color:var(--jp-ui-font-color1);display:none";
ring.style.cssText = "position:absolute;transform:translate(-50%,-50%);border:1.5px solid;border-radius:6px";
label.style.cssText = "position:absolute;bottom:10px;padding:2px 7px;white-space:pre;border-radius:4px;" +
  "font:12px/1.5 var(--jp-ui-font-family);background:var(--jp-layout-color1);border:1px solid var(--jp-border-color1)";
label.role = "tooltip";
tip.append(ring, label);
document.body.append(tip);
const hide = () => (tip.style.display = "none");
addEventListener("scroll", hide, true);
addEventListener("pointermove", ({ target, clientX, clientY }) => {
  if (!target.dataset?.tunebookSpots) return hide();
  const { left, top, width } = target.getBoundingClientRect();
  const scale = width / target.naturalWidth;
  let text = "", best = { distance: 30 };
  for (const row of target.dataset.tunebookSpots.split("\\n")) {
    const fields = row.split(",");
    const [x, y, w, h] = fields.map((field) => field * scale);
    text = text.slice(0, +fields[4]) + fields.slice(5).join(",");
    const off = (gap, size) => Math.max(0, Math.abs(gap) - size / 2);
    const distance = Math.hypot(off(clientX - left - x, w), off(clientY - top - y, h));
    if (distance <= best.distance) best = { distance, x, y, w, h, text };
  }
  if (!best.text) return hide();
  label.textContent = best.text;
  Object.assign(tip.style, { display: "", left: left + best.x + "px", top: top + best.y + "px" });
  Object.assign(ring.style, { width: (best.w || 9) + "px", height: (best.h || 9) + "px", borderRadius: best.w ? "1px" : "6px" });
  Object.assign(label.style, { bottom: best.h / 2 + 10 + "px", transform: "translateX(" + -100 * best.x / width + "%)" });
});`;
