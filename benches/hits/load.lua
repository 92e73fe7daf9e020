-- Takes turns through the targets in the file that is its argument, and prints one line of JSON.
local requests, turn = {}, 0

function init(arguments)
  for target in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("GET", target)
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(string.format('{"requests": %d, "bytes": %d, "microseconds": %d, "failed": %d, "p99": %d}',
    summary.requests, summary.bytes, summary.duration, failed, latency:percentile(99)))
end
