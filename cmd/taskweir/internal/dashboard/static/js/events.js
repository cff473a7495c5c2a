// How the parts of the page ask main.js for work, without importing it.

export const events = new EventTarget();

// redraw shows what has changed in the page's own state.
export const redraw = () => events.dispatchEvent(new Event("redraw"));

// reload asks the server again, after a change.
export const reload = () => events.dispatchEvent(new Event("reload"));
