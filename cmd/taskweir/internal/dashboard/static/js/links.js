// Addresses of pages. All of a page's state is in its address, after the "#".

export function link(page, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value)).toString();
  return `#/${page}${query && "?"}${query}`;
}

export const taskLink = (id) => link("task", { id });

export function current() {
  const [, page = "", query = ""] = location.hash.match(/^#\/([^?]*)\??(.*)$/) ?? [];
  return { page, parameters: Object.fromEntries(new URLSearchParams(query)) };
}
