-- At its maxmemory, Redis refuses a script whose first write could take up memory.
-- After any other first write, it lets the script finish.
--
-- Exports  ignoreMaxmemory

-- ignoreMaxmemory deletes a field that the hash never has. It is for scripts that take
-- little memory, and without which none could be freed.
function ignoreMaxmemory(hashKey)
  call('HDEL', hashKey, '')
end
