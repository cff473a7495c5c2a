// Light or dark: as the system has it, unless the other was chosen here.

const KEY = "taskweir-theme";
const root = document.documentElement;
const system = () => (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

export function restoreTheme() {
  try {
    root.dataset.theme = localStorage.getItem(KEY) ?? "";
  } catch {
    // Storage is forbidden, so the system decides.
  }
}

export function toggleTheme() {
  const theme = (root.dataset.theme || system()) === "dark" ? "light" : "dark";
  root.dataset.theme = theme === system() ? "" : theme;
  try {
    localStorage.setItem(KEY, root.dataset.theme);
  } catch {
    // The choice lasts as long as the page.
  }
}
