-- Reads sorted sets a page at a time.
--
-- Exports  newCursor, peek, loadNames, loadTickets, loadLanes

-- A cursor reads the entries under a prefix a page at a time. `load` turns a page
-- into the items that peek returns.
function newCursor(set, prefix, load)
  return { set = set, prefix = prefix, load = load, items = {}, at = 1, more = true }
end

function peek(cursor, pageSize)
  if cursor.at > #cursor.items and cursor.more then
    local entries = range(cursor.set, cursor.prefix, pageSize, cursor.after)
    cursor.after, cursor.more = entries[#entries], #entries == pageSize
    cursor.items, cursor.at = cursor.load(entries, #cursor.prefix), 1
  end
  return cursor.items[cursor.at]
end

-- loadNames strips each entry of its prefix and its number.
function loadNames(entries, prefixLength)
  for i = 1, #entries do
    entries[i] = sub(entries[i], prefixLength + 9)
  end
  return entries
end

function loadTickets(entries, prefixLength)
  prefetch(tickets, loadNames(entries, prefixLength), 1)
  return entries
end

function loadLanes(entries)
  local types, lanes = {}, {}
  for i = 1, #entries do
    local type, priority, class = parseReady(entries[i])
    types[i], lanes[i] = type, { type = type, priority = priority, class = class }
  end
  prefetch(kinds, types, 1)
  return lanes
end
