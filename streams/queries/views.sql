-- docs/reference/queries.md describes each view. All keep `date`, so that a filter on it reaches the files.

-- As operators/models/decibels.py.
CREATE MACRO psnr(mse) AS CASE WHEN mse <= 0 THEN 100 WHEN mse > 0 THEN least(10 * log10(255 ^ 2 / mse), 100) END;

-- A window in which nothing was matched may still have a score.
CREATE MACRO _mean(value, frames) AS weighted_avg(value, greatest(frames, 1));

-- A mean of decibels would hide a short burst of damage.
CREATE MACRO pooled(value, unit, frames, parts) AS coalesce(
    psnr(_mean(CASE WHEN unit = 'dB' THEN parts['mse'] END, frames)),
    _mean(value, frames)
);

CREATE MACRO _worst(model, value) AS CASE _higher_is_better(model) WHEN true THEN min(value) WHEN false THEN max(value) END;

CREATE VIEW daily_quality AS
SELECT
    date, channel, from_node, to_node, model,
    pooled(scores.value, unit, frames, parts) AS value,
    _worst(model, scores.value) AS worst,
    unit,
    count(scores.value) AS windows
FROM scores
WHERE from_node <> to_node
GROUP BY date, channel, from_node, to_node, model, unit
ORDER BY date, channel, from_node, to_node, model;

CREATE VIEW worst_minutes AS
FROM (
    SELECT
        minute AS time, channel, from_node, to_node, model,
        pooled(scores.value, unit, frames, parts) AS value,
        _worst(model, scores.value) AS worst,
        unit,
        arg_min(timecode, scores.time) AS timecode,
        date
    FROM _scores_by_minute AS scores
    WHERE from_node <> to_node AND scores.value IS NOT NULL AND _higher_is_better(model) IS NOT NULL
    GROUP BY minute, date, channel, from_node, to_node, model, unit
)
ORDER BY model, CASE WHEN _higher_is_better(model) THEN value ELSE -value END, time, channel, from_node, to_node;

CREATE VIEW incidents AS
SELECT
    time, timecode, epoch(end_time - time) AS duration_s, channel, from_node, to_node, kind, model, frames, details, date
FROM events
WHERE first_link IS NOT false
ORDER BY time, channel, from_node, to_node, kind, model;

-- Windows may overlap, so each counts only until the next one starts.
CREATE VIEW time_within_threshold AS
SELECT
    date, channel, from_node, to_node, model, threshold,
    coalesce(sum(span_us) FILTER (within_threshold), 0) / 1e6 AS within_s,
    coalesce(sum(span_us) FILTER (NOT within_threshold), 0) / 1e6 AS outside_s,
    coalesce(sum(span_us) FILTER (within_threshold IS NULL), 0) / 1e6 AS unscored_s,
    within_s / nullif(within_s + outside_s, 0) AS share
FROM (
    SELECT
        date, channel, from_node, to_node, model, threshold, within_threshold,
        epoch_us(least(end_time, lead(time) OVER series)) - epoch_us(time) AS span_us
    FROM scores
    WHERE threshold IS NOT NULL
    WINDOW series AS (PARTITION BY date, channel, from_node, to_node, model ORDER BY time)
)
GROUP BY date, channel, from_node, to_node, model, threshold
ORDER BY date, channel, from_node, to_node, model, threshold;
