{% extends "v2.xml" %}
{% block kind %}MeasurementSiteTablePublication{% endblock %}
{% block content %}
{% macro characteristics(lanes, seconds) %}
  {# This version has no name for a lane past the ninth. #}
  {% for lane in lanes if (lane.number or 0) < 10 %}
  {% for kind in ("trafficFlow", "trafficSpeed", "trafficConcentration", "trafficStatusInformation") %}
  <measurementSpecificCharacteristics index="{{ lane.first_index + loop.index0 }}"><measurementSpecificCharacteristics>
    <period>{{ seconds }}</period>
    <specificLane>{{ "lane%d" % lane.number if lane.number else "allLanesCompleteCarriageway" }}</specificLane>
    <specificMeasurementValueType>{{ kind }}</specificMeasurementValueType>
    <specificVehicleCharacteristics><vehicleType>anyVehicle</vehicleType></specificVehicleCharacteristics>
  </measurementSpecificCharacteristics></measurementSpecificCharacteristics>
  {% endfor %}
  {% endfor %}
{% endmacro %}
{% set characteristics_of = cached(characteristics) %}
<measurementSiteTable id="{{ publisher.identifier }}" version="{{ table }}">
{% for cabinet in cabinets %}
{% for site in cabinet.sites %}
<measurementSiteRecord id="{{ site.id }}" version="{{ table }}">
  <computationMethod>harmonicAverageOfSamplesInATimePeriod</computationMethod>
  <measurementSiteName><values><value lang="en">{{ site.site }} {{ site.station }}</value></values></measurementSiteName>
  <measurementSiteNumberOfLanes>{{ site.lanes | selectattr("number") | list | length }}</measurementSiteNumberOfLanes>
{{ characteristics_of(site.lanes, site.seconds) }}{# Most sites are alike, so this is made once for each kind. #}
  <measurementSiteLocation xsi:type="Point">
    {% if site.location %}
    <pointByCoordinates><pointCoordinates>
      <latitude>{{ "%.6f" % site.location.latitude }}</latitude><longitude>{{ "%.6f" % site.location.longitude }}</longitude>
    </pointCoordinates></pointByCoordinates>
    {% endif %}
  </measurementSiteLocation>
</measurementSiteRecord>
{% endfor %}
{% endfor %}
</measurementSiteTable>
{% endblock %}
