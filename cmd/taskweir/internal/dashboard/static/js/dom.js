// Views are trees of plain objects, which patch() writes into the page. It changes
// only what differs, so focus, selection and scrolling outlast each refresh.
// A string is always a text node: nothing here can make markup.

const SVG = "http://www.w3.org/2000/svg";
const drawn = new WeakMap(); // the props that each element was last given

// h describes an element, as in h("a.button.small", { href }, "text"). The props may
// be left out. Of the children, null, undefined and false are skipped.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const props = children[0]?.constructor === Object && !children[0].tag ? children.shift() : {};
  const className = [...classes, props.class].filter(Boolean).join(" ") || null;
  return { tag, props: { ...props, class: className }, children };
}

export function patch(parent, ...views) {
  let node = parent.firstChild;
  for (const view of views.flat(Infinity)) {
    if (view === null || view === undefined || view === false) continue;
    if (!fits(node, view)) {
      const fresh = create(parent, view);
      if (node) node.replaceWith(fresh);
      else parent.append(fresh);
      node = fresh;
    }
    if (view.tag) update(node, view);
    else if (node.data !== String(view)) node.data = view;
    node = node.nextSibling;
  }
  while (node) {
    const next = node.nextSibling;
    node.remove();
    node = next;
  }
}

// An element with a key is never reused for another, so a click cannot land on a
// row that has come to mean something else.
function fits(node, view) {
  if (!view.tag) return node?.nodeType === Node.TEXT_NODE;
  return node?.localName === view.tag && drawn.get(node)?.key === view.props.key;
}

function create(parent, { tag }) {
  if (!tag) return document.createTextNode("");
  return tag === "svg" || parent.namespaceURI === SVG ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function update(element, { props, children }) {
  const before = drawn.get(element) ?? {};
  for (const name of Object.keys({ ...before, ...props })) {
    if (name !== "key" && props[name] !== before[name]) set(element, name, props[name]);
  }
  drawn.set(element, props);
  patch(element, children);
}

function set(element, name, value) {
  if (name.startsWith("on")) element[name] = value ?? null;
  else if (name.startsWith("--")) element.style.setProperty(name, value ?? "");
  else if (value === null || value === undefined || value === false) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : value);
}
