"""What each protocol's first paragraphs must say.

"[flow: all 2]" stands for R's third number in the row "all" of the table "flow", in
golden/protocols.csv. Without a name, the table is that of absolute and relative effects. The 222
and 234 people with an event are R's 82 + 140 and 90 + 144.
"""

OPENINGS = {
    "registry": [
        "Of [flow: all 2] people, [flow: matched 2] were analysed after greedy nearest-neighbour "
        "matching: [flow: matched 0] in the “Anticoagulated” arm and [flow: matched 1] in the "
        "“Untreated” arm.",
        "Primary outcome: Stroke. The events numbered [follow_up: stroke > anticoagulated 2] in "
        "the “Anticoagulated” arm and [follow_up: stroke > untreated 2] in the “Untreated” arm. "
        "Median follow-up was [follow_up: stroke > anticoagulated 0] and "
        "[follow_up: stroke > untreated 0] years. The risks at 7.21 years were "
        "[outcomes: stroke > primary > matched > anticoagulated 4]% and "
        "[outcomes: stroke > primary > matched > untreated 4]%. The cause-specific hazard ratio "
        "was [stroke > hazard ratio 0] (95% CI [stroke > hazard ratio 1] to "
        "[stroke > hazard ratio 2]), and the risk difference at 7.21 years was "
        "[stroke > risk difference 0] percentage points (95% CI [stroke > risk difference 1] to "
        "[stroke > risk difference 2]).",
        "Death without stroke. The risk difference at 3 years was [death > risk difference 0] "
        "percentage points (95% CI [death > risk difference 1] to [death > risk difference 2]).",
        "Negative control: Cataract surgery. The analysis is restricted to those who met the "
        "criterion “No earlier cataract”. This analysis had its own people: "
        "[flow: in the subset 0] in the “Anticoagulated” arm and [flow: in the subset 1] in the "
        "“Untreated” arm. The risk ratio was [cataract > risk ratio 0] (95% CI "
        "[cataract > risk ratio 1] to [cataract > risk ratio 2]).",
        "Stroke, adjusted for age and stage ([flow: matched 2] people, 222 with the event). The "
        "hazard ratio for the treatment was [models: stroke, adjusted > anticoagulated 0] (95% CI "
        "[models: stroke, adjusted > anticoagulated 1] to "
        "[models: stroke, adjusted > anticoagulated 2]).",
        "Cumulative incidence of stroke ([flow: matched 2] people, 222 with the event). The "
        "subdistribution hazard ratio for the treatment was [models: cumulative > anticoagulated "
        "0] (95% CI [models: cumulative > anticoagulated 1] to "
        "[models: cumulative > anticoagulated 2]).",
    ],
    "survey": [
        "Of [flow: all 2] people, [flow: weighted 2] were analysed after inverse-probability "
        "weighting: [flow: weighted 0] in the “Active” arm and [flow: weighted 1] in the "
        "“Inactive” arm. Counts are means over 3 imputations.",
        "Primary outcome: Systolic pressure (mmHg). The weighted mean was "
        "[outcomes: pressure > weighted > active 1] in the “Active” arm and "
        "[outcomes: pressure > weighted > inactive 1] in the “Inactive” arm. The mean difference "
        "was [outcomes: pressure > weighted > active 2] (95% CI "
        "[outcomes: pressure > weighted > active 3] to "
        "[outcomes: pressure > weighted > active 4]).",
        "Hypertension. The risk ratio was [hypertension > risk ratio 0] (95% CI "
        "[hypertension > risk ratio 1] to [hypertension > risk ratio 2]).",
        "Hypertension, adjusted for age ([flow: weighted 2] people, 234 with the event). The odds "
        "ratio for the treatment was [models: hypertension > active against 0] (95% CI "
        "[models: hypertension > active against 1] to [models: hypertension > active against 2]). "
        "The standardised risk difference was [models: hypertension > standardised 0] percentage "
        "points (95% CI [models: hypertension > standardised 1] to "
        "[models: hypertension > standardised 2]).",
    ],
    "drug_study": [
        "Of [flow: all 2] people, [flow: weighted 2] were analysed after inverse-probability "
        "weighting: [flow: weighted 0] in the “Drug” arm and [flow: weighted 1] in the "
        "“Comparator” arm.",
        "Primary outcome: Death, had nobody stopped or switched. The events by 6 months numbered "
        "[follow_up: death > drug 2] in the “Drug” arm and [follow_up: death > comparator 2] in "
        "the “Comparator” arm. The median of all follow-up was [follow_up: death > drug 0] and "
        "[follow_up: death > comparator 0] months. The weighted risks at 6 months were "
        "[outcomes: primary > weighted > drug 4]% and [outcomes: primary > weighted > comparator "
        "4]%. The risk difference at 6 months was [death > risk difference at 6 0] percentage "
        "points (95% CI [death > risk difference at 6 1] to [death > risk difference at 6 2]), and "
        "the risk ratio at 6 months was [death > risk ratio at 6 0] (95% CI "
        "[death > risk ratio at 6 1] to [death > risk ratio at 6 2]).",
        "Death within a month of treatment, on treatment or within 1 month of leaving it. The "
        "hazard ratio was [within a month > hazard ratio 0] (95% CI "
        "[within a month > hazard ratio 1] to [within a month > hazard ratio 2]).",
        "Death, whatever people did after starting. The risk difference at 6 months was "
        "[starting_and_staying_on: risk difference > starting 4] percentage points (95% CI "
        "[starting_and_staying_on: risk difference > starting 5] to "
        "[starting_and_staying_on: risk difference > starting 6]).",
        "Death within a month of treatment, whatever people did after starting. The hazard ratio "
        "was [starting_and_staying_on: hazard ratio > starting 4] (95% CI "
        "[starting_and_staying_on: hazard ratio > starting 5] to "
        "[starting_and_staying_on: hazard ratio > starting 6]).",
    ],
}
