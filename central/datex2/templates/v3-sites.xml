{% extends "v3.xml" %}
{% block kind %}MeasurementSiteTablePublication{% endblock %}
{% block content %}
{% macro characteristics(lanes, seconds) %}
  {% for lane in lanes %}
  {% for kind in ("trafficFlow", "trafficSpeed", "trafficConcentration", "trafficStatusInformation") %}
  <roa:measurementSpecificCharacteristics index="{{ lane.first_index + loop.index0 }}"><roa:measurementSpecificCharacteristics>
    {% if kind == "trafficSpeed" %}
    <roa:computationMethod>harmonicAverageOfSamplesInATimePeriod</roa:computationMethod>
    {% endif %}
    <roa:period>{{ seconds }}</roa:period>
    <roa:specificMeasurementValueType>{{ kind }}</roa:specificMeasurementValueType>
    {% if lane.number %}
    <roa:specificLane><loc:laneNumber>{{ lane.number }}</loc:laneNumber></roa:specificLane>
    {% else %}
    <roa:specificLane><loc:laneUsage>allLanesCompleteCarriageway</loc:laneUsage></roa:specificLane>
    {% endif %}
  </roa:measurementSpecificCharacteristics></roa:measurementSpecificCharacteristics>
  {% endfor %}
  {% endfor %}
{% endmacro %}
{% set characteristics_of = cached(characteristics) %}
<roa:measurementSiteTable id="{{ publisher.identifier }}" version="{{ table }}">
{% for cabinet in cabinets %}
{% for site in cabinet.sites %}
<roa:measurementSite id="{{ site.id }}" version="{{ table }}">
  <roa:measurementSiteName><com:values><com:value lang="en">{{ site.site }} {{ site.station }}</com:value></com:values></roa:measurementSiteName>
  <roa:measurementSiteNumberOfLanes>{{ site.lanes | selectattr("number") | list | length }}</roa:measurementSiteNumberOfLanes>
{{ characteristics_of(site.lanes, site.seconds) }}{# Most sites are alike, so this is made once for each kind. #}
  <roa:measurementSiteLocation xsi:type="loc:PointLocation">
    {% if site.location %}
    <loc:pointByCoordinates><loc:pointCoordinates>
      <loc:latitude>{{ "%.6f" % site.location.latitude }}</loc:latitude><loc:longitude>{{ "%.6f" % site.location.longitude }}</loc:longitude>
    </loc:pointCoordinates></loc:pointByCoordinates>
    {% endif %}
  </roa:measurementSiteLocation>
</roa:measurementSite>
{% endfor %}
{% endfor %}
</roa:measurementSiteTable>
{% endblock %}
